use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::policies::curves::Curves;
use crate::policies::robust::Posterior;
use crate::random::Purpose;

fn stream(seed: u64) -> Stream {
    Stream::new(seed, 0, Purpose::Policy)
}

/// Plays a step under random constraints, and checks it against them. Gives amounts and loads.
fn checked_step(
    planner: &mut dyn Learner,
    jobs: usize,
    draw: &mut impl FnMut() -> f64,
) -> Vec<(f64, f64)> {
    let units = (40.0 * draw()).ceil();
    let [is_plain, has_unit, fair, in_turns] = [0.7, 0.5, 0.2, 0.1].map(|chance| draw() < chance);
    let mut column = |of: &dyn Fn(f64) -> f64| -> Vec<f64> {
        if is_plain || draw() < 0.4 { Vec::new() } else { (0..jobs).map(|_| of(draw())).collect() }
    };
    let most_minimum = (units / jobs as f64).floor();
    let minimums = column(&|x| (x * most_minimum).round() / units);
    let maximums = column(&|x| (most_minimum + (x * units).round()) / units);
    let idle: Vec<_> = column(&|x| x).iter().map(|&x| x < 0.3).collect();
    let loads = column(&|x| if x < 0.2 { 0.0 } else { libm::pow(1e6, 2.0 * x - 1.0) });
    let targets = column(&|x| (2.0 * x - 0.5).clamp(0.0, 1.0));
    let (unit, fair) = (f64::from(has_unit && !is_plain) / units, fair && !is_plain && !in_turns);
    let (minimums, maximums, idle, loads, targets) =
        (&minimums, &maximums, &idle, &loads, &targets);
    let constraints = Constraints {
        minimums,
        maximums,
        idle,
        unit,
        loads,
        targets,
        fair,
        ..Constraints::default()
    };
    let mut amounts = vec![f64::NAN; jobs];
    if in_turns {
        planner.start_turns(&constraints);
        let mut order: Vec<_> = (0..jobs).collect();
        planner.sort_turns(&constraints, &mut order);
        let mut left = 1.0;
        for (place, &job) in order.iter().enumerate() {
            amounts[job] = planner.limit(&constraints, &order[place..], left);
            left -= amounts[job];
        }
    } else {
        planner.allocate(&constraints, &mut amounts);
    }
    for (job, &amount) in amounts.iter().enumerate() {
        let limits = constraints.minimum(job) - 1e-12..=constraints.maximum(job) + 1e-12;
        let is_whole = (constraints.round_down(amount) - amount).abs() < 1e-12;
        assert!(limits.contains(&amount) && is_whole, "{amounts:?} under {constraints:?}");
    }
    assert!(amounts.iter().sum::<f64>() <= 1.0 + 1e-11, "{amounts:?} under {constraints:?}");
    (0..jobs).map(|job| (amounts[job].max(0.0), constraints.load(job))).collect()
}

/// Steps with wild samples, while jobs come and go and the budget leaps.
fn abuse(planner: &mut dyn Learner, jobs: &mut usize, seed: u64, steps: usize) -> Vec<f64> {
    let mut position = 0;
    let mut draw = || {
        position += 1;
        stream(seed).uniform(position)
    };
    let (wildness, mut budget, mut history) = (draw() * draw(), 1.0, Vec::new());
    for _ in 0..steps {
        let amounts = checked_step(planner, *jobs, &mut draw);
        for (job, &(amount, load)) in amounts.iter().enumerate().filter(|own| own.1.1 > 0.0) {
            let mut sample = Sample::new(amount, (100.0 * amount).floor(), 100.0);
            if draw() < wildness {
                sample.amount = [0.0, 1e-100, draw(), 1.0, 1e12][(5.0 * draw()) as usize];
                sample.trials = [0.0, 1.0, 1e15][(3.0 * draw()) as usize];
                sample.successes = [0.0, sample.trials][usize::from(draw() < wildness)];
            }
            let used = (sample.trials == 1.0 && draw() < 0.7)
                .then(|| sample.amount * (2.0 * draw()).min(1.0).powi(9));
            planner.observe(job, Sample { load, used, ..sample });
        }
        match (150.0 * draw()) as usize {
            0 => {
                planner.change_jobs(1, &[]);
                *jobs += 1;
            }
            1 if amounts.len() > 1 => {
                planner.change_jobs(0, &[(draw() * amounts.len() as f64) as usize]);
                *jobs -= 1;
            }
            2 => {
                let next = libm::pow(1e9, wildness * (2.0 * draw() - 1.0));
                planner.rescale(budget / next);
                budget = next;
            }
            _ => {}
        }
        history.extend(amounts.iter().map(|own| own.0));
    }
    history
}

fn numbers(value: &mut Value) -> Vec<&mut Value> {
    match value {
        Value::Array(items) => items.iter_mut().flat_map(numbers).collect(),
        Value::Object(entries) => entries.values_mut().flat_map(numbers).collect(),
        Value::Number(_) => vec![value],
        _ => Vec::new(),
    }
}

fn resumes_exactly<L: Learner>(new: fn(usize, Stream) -> L, seed: u64, mut jobs: usize) {
    let mut planner = new(jobs, stream(seed));
    abuse(&mut planner, &mut jobs, seed, 200);
    let mut copy = new(jobs, stream(0));
    copy.restore(planner.save()).unwrap();
    let go_on = |own: &mut L| abuse(own, &mut jobs.clone(), !seed, 50);
    assert_eq!(go_on(&mut planner), go_on(&mut copy));
}

fn survives_an_edit<L: Learner>(new: fn(usize, Stream) -> L, seed: u64) {
    let (mut planner, mut jobs) = (new(3, stream(seed)), 3);
    abuse(&mut planner, &mut jobs, seed, 60);
    let mut state = planner.save();
    for (position, number) in (0..).zip(numbers(&mut state)) {
        if number.is_f64() && stream(seed).uniform(position) < 0.002 {
            *number = [0.0, -1.0, 7.0, 1e60, -1e60][position as usize % 5].into();
        }
    }
    if planner.restore(state).is_ok() {
        abuse(&mut planner, &mut jobs, !seed, 60);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(0),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::with_cases(64)
    })]

    #[test]
    fn any_history_leaves_a_state_that_resumes_exactly(seed: u64, jobs in 1..6usize) {
        resumes_exactly(Planner::<Posterior>::new, seed, jobs);
        resumes_exactly(Curves::new, seed, jobs);
    }

    #[test]
    fn an_edited_state_is_refused_or_gives_valid_amounts(seed: u64) {
        survives_an_edit(Planner::<Posterior>::new, seed);
        survives_an_edit(Curves::new, seed);
    }
}
