//! Every way of laying runs out gives the same bits as a plain sorted fill, a job at a time.

mod eight_lanes;
mod panels;
mod support;

use allotment_core::batch::Batch;
use allotment_core::engine::Rule;
use allotment_core::engine::fill::{Fill, charge, greedy};
use allotment_core::lanes::Level;
use allotment_core::learner::Constraints;
use allotment_core::policies::adaptive::Adaptive;
use allotment_core::policies::{Policy, Setup};
use allotment_core::problem::Problem;
use allotment_core::simulation::Simulation;
use allotment_core::simulation::environment::{Jobs, Outcomes};
use eight_lanes::Eight;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use support::*;

fn sweep(
    problems: &[&Problem],
    policy: &Policy,
    runs: usize,
    threads: usize,
    level: Option<Level>,
) -> Runs {
    play(Simulation { threads, ..simulation(problems, policy, PLAIN) }, runs, level)
}

/// Without a level the runs take eight lanes of plain numbers.
fn play(simulation: Simulation, runs: usize, level: Option<Level>) -> Runs {
    tabulate(simulation, runs, |output| match level {
        Some(level) => Simulation { level, ..simulation }.run(output, &mut |_| true).unwrap(),
        None => simulation.run_with(Eight::default(), output, &mut |_| true).unwrap(),
    })
}

fn simulate(problem: &Problem, policy: &Policy, runs: usize, threads: usize, level: Level) -> Runs {
    sweep(&[problem], policy, runs, threads, Some(level))
}

fn levels() -> impl Iterator<Item = Option<Level>> {
    Level::available().into_iter().map(Some).chain([None])
}

fn setup(cutoffs: &[f64]) -> Setup<'_> {
    Setup { jobs: cutoffs.len(), budget: 1.0, cutoffs: Some(cutoffs), restoring: false }
}

fn one_at_a_time(problem: &Problem, policy: &Policy, run: u64) -> Vec<f64> {
    let (jobs, needs) = (Jobs::new(problem).unwrap(), problem.needs());
    let (mut outcomes, mut learner) = (
        Outcomes::new(&jobs, SEED, run),
        policy.learner(&Setup { budget: problem.budget, ..setup(&needs) }, SEED, run).unwrap(),
    );
    let [mut amounts, mut lower, mut upper] = [(); 3].map(|()| vec![0.0; jobs.count]);
    let (mut regret, mut successes) = (0.0, vec![false; jobs.count]);
    for step in 1..=HORIZON {
        learner
            .allocate(&Constraints { values: &problem.values, ..Default::default() }, &mut amounts);
        assert!(amounts.iter().all(|&amount| amount >= 0.0));
        assert!(amounts.iter().sum::<f64>() <= 1.0 + 1e-13);
        regret += outcomes.play(&jobs, step, &amounts, &mut successes);
        learner.observe_step(&amounts, &successes);
    }
    learner.write_bounds(&mut lower, &mut upper);
    [vec![regret * jobs.scale], amounts, lower, upper].concat()
}

fn cutoffs() -> impl Strategy<Value = Vec<f64>> {
    let cutoff =
        prop_oneof![4 => 0.1..3.0, 2 => Just(1.0), 1 => Just(f64::INFINITY), 1 => Just(1e-30)];
    let jobs = prop_oneof![4 => 1..6usize, 4 => 6..60usize, 1 => 120..140usize, 1 => 505..525usize];
    (jobs.prop_flat_map(move |jobs| prop::collection::vec(cutoff.clone(), jobs)), 0.3..6.0)
        .prop_map(|(cutoffs, demand): (Vec<f64>, f64)| {
            cutoffs.iter().map(|cutoff| cutoff * demand / cutoffs.len() as f64).collect()
        })
}

fn policies() -> impl Strategy<Value = &'static str> {
    prop::sample::select([&POLICIES[..], &RULES, &RULES].concat())
}

fn config(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig {
        cases,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 20,
        ..Default::default()
    }
}

proptest! {
    #![proptest_config(config(48))]

    #[test]
    fn a_run_is_the_same_for_any_width_threads_and_runs(
        cutoffs in cutoffs(),
        valued: bool,
        policy in policies(),
    ) {
        let (policy, problem) = (Policy::parse(policy).unwrap(), problem(&cutoffs, valued));
        let expected: Runs = (0..35).map(|run| one_at_a_time(&problem, &policy, run)).collect();
        for level in levels() {
            for (runs, threads) in [(1, 1), (3, 1), (13, 1), (35, 1), (13, 3)] {
                let got = sweep(&[&problem], &policy, runs, threads, level);
                prop_assert!(got == expected[..runs], "{level:?}, {runs} runs, {threads} threads");
            }
        }
    }

    #[test]
    fn problems_that_share_the_lanes_do_not_affect_each_other(
        cutoffs in cutoffs(),
        policy in policies(),
    ) {
        let policy = Policy::parse(policy).unwrap();
        let reversed: Vec<_> = cutoffs.iter().rev().map(|cutoff| cutoff * 3.0).collect();
        let problems = [
            &problem(&cutoffs, false),
            &curved(&cutoffs, 1.0, 1),
            &problem(&reversed, true),
            &curved(&reversed, 2.0, 2),
        ];
        let each = |problem| [0, 1, 2].map(|run| one_at_a_time(problem, &policy, run));
        let expected: Runs = problems.into_iter().flat_map(each).collect();
        for level in levels() {
            prop_assert!(sweep(&problems, &policy, 3, 1, level) == expected, "{level:?}");
            prop_assert!(sweep(&problems[1..2], &policy, 1, 1, level) == expected[3..4]);
        }
    }

    #[test]
    fn a_batch_acts_as_the_runs_of_a_simulation(
        cutoffs in cutoffs(),
        valued: bool,
        policy in policies(),
    ) {
        let (policy, runs, count) = (Policy::parse(policy).unwrap(), 11, cutoffs.len());
        let problem = problem(&cutoffs, valued);
        let jobs = Jobs::new(&problem).unwrap();
        let mut outcomes: Vec<_> = (0..runs).map(|run| Outcomes::new(&jobs, SEED, run as u64)).collect();
        let expected = simulate(&problem, &policy, runs, 1, Level::Scalar);
        let (setup, values) = (&setup(&cutoffs), &problem.values);
        for level in levels() {
            let new = || match level {
                Some(level) => Batch::new(&policy, setup, values, runs, SEED, level).unwrap(),
                None => Batch::with_instructions(&policy, setup, values, runs, SEED, Eight::default()).unwrap(),
            };
            let mut batch = new();
            let (mut amounts, mut successes) = (vec![0.0; runs * count], vec![false; runs * count]);
            for step in 1..=HORIZON {
                // It is saved and restored both between steps and within one.
                if step == 5 {
                    batch = new().restored(&batch.save()).unwrap();
                }
                batch.allocate(&mut amounts).unwrap();
                if step == 200 {
                    batch = new().restored(&batch.save()).unwrap();
                }
                for (outcomes, (amounts, won)) in outcomes.iter_mut().zip(amounts.chunks(count).zip(successes.chunks_mut(count))) {
                    outcomes.play(&jobs, step, amounts, won);
                }
                batch.observe(&successes.iter().map(|&won| won.into()).collect::<Vec<_>>()).unwrap();
            }
            for (amounts, expected) in amounts.chunks(count).zip(&expected) {
                prop_assert_eq!(amounts, &expected[1..=count]);
            }
        }
    }

    #[test]
    fn a_batch_that_hears_nothing_acts_as_a_lone_learner(
        jobs in 1..20usize,
        policy in policies(),
    ) {
        let (policy, cutoffs) = (Policy::parse(policy).unwrap(), vec![0.1; jobs]);
        let level = Level::current().unwrap();
        let mut batch = Batch::new(&policy, &setup(&cutoffs), &[], 1, SEED, level).unwrap();
        let mut learner = policy.learner(&setup(&cutoffs), SEED, 0).unwrap();
        let (mut amounts, mut expected) = (vec![0.0; jobs], vec![0.0; jobs]);
        for step in 0..200 {
            batch.allocate(&mut amounts).unwrap();
            learner.allocate(&Default::default(), &mut expected);
            prop_assert_eq!(&amounts, &expected);
            if step > 90 && step % 3 > 0 {
                batch.observe(&vec![u8::from(step % 2 > 0); jobs]).unwrap();
                learner.observe_step(&amounts, &vec![step % 2 > 0; jobs]);
            }
        }
    }

    #[test]
    fn the_oracle_plays_the_plain_greedy_fill(cutoffs in cutoffs(), valued: bool) {
        let problem = problem(&cutoffs, valued);
        let capped: Vec<_> = cutoffs.iter().map(|cutoff| cutoff.min(1e100)).collect();
        let expected = greedy(&capped, &problem.values, 1.0);
        for run in simulate(&problem, &Policy::Oracle, 9, 1, Level::current().unwrap()) {
            prop_assert_eq!(run[0], 0.0);
            prop_assert!(run[1..].iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-13));
        }
    }

    #[test]
    fn the_windowed_fill_equals_a_sorted_one(
        steps in prop::collection::vec((prop::collection::vec((-1..40i32, 0.0..1f64), 300), -4.0..0f64), 6),
    ) {
        let mut fill = Fill::new(300);
        for (jobs, scale) in steps {
            let wants: Vec<f64> = jobs.iter().map(|job| job.1 * 10f64.powf(scale)).collect();
            let mut order: Vec<usize> = (0..300).collect();
            order.sort_by_key(|&job| jobs[job].0);
            let (mut expected, mut left) = (vec![0.0; 300], 1.0);
            for job in order {
                (fill.ranks[job], fill.wants[job]) = (jobs[job].0.into(), wants[job]);
                expected[job] = wants[job].min(left);
                left -= charge(expected[job]);
            }
            fill.run(0.0, false, None);
            prop_assert_eq!(&fill.amounts[..300], &expected[..]);
        }
    }
}

#[test]
fn the_largest_block_and_the_rows_after_it_act_as_a_lone_learner() {
    let policy = Policy::parse(r#"{"name": "adaptive"}"#).unwrap();
    for jobs in [Adaptive::BLOCK_JOBS, Adaptive::BLOCK_JOBS + 1] {
        let cutoffs: Vec<_> = (0..jobs).map(|job| (1 + job * 7 % 50) as f64 * 1e-4).collect();
        let problem = problem(&cutoffs, true);
        let runs = simulate(&problem, &policy, 16, 1, Level::current().unwrap());
        assert!(runs[15] == one_at_a_time(&problem, &policy, 15), "{jobs} jobs");
    }
}

/// By hand: a unit earns 1 / 2 from the first job and 30 / 3 from the second.
#[test]
fn every_rule_learns_to_serve_the_more_valuable_job_first() {
    let problem = support::of_jobs(1.0, &[2.0, 3.0], &[1.0, 30.0], Default::default());
    assert_eq!(greedy(&problem.cutoffs, &problem.values, 1.0), [0.0, 1.0]);
    for policy in POLICIES.iter().filter(|policy| !policy.contains("equal")) {
        let run = &simulate(&problem, &Policy::parse(policy).unwrap(), 1, 1, Level::Scalar)[0];
        assert!(run[2] > 0.9, "{policy} gives {run:?}");
    }
}
