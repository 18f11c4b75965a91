//! Late and counted outcomes, Markov jobs and loads give the same bits on the lanes as in a recorded
//! run, which is played a job at a time.

use allotment_core::problem::Conditions;
use allotment_core::simulation::Record;

use super::*;

fn recorded(simulation: Simulation, first_run: u64) -> Vec<f64> {
    let (steps, jobs) = (HORIZON as usize, simulation.problems[0].jobs());
    let mut regret = vec![0.0; steps];
    let mut tables = [(); 4].map(|()| vec![0.0; steps * jobs]);
    let [amounts, lower, upper, successes] = &mut tables;
    let record = Record { amounts, successes, lower, upper, regret: &mut regret, used: &mut [] };
    Simulation { first_run, ..simulation }.record(record, &mut |_| true).unwrap();
    let last_rows = tables[..3].iter().flat_map(|table| &table[(steps - 1) * jobs..]);
    regret.last().into_iter().chain(last_rows).copied().collect()
}

/// Two of every three of the first twelve jobs move among two to four states, of which the last is
/// an outage. Some moves are impossible.
fn drifting(cutoffs: &[f64], bends: bool) -> Problem {
    let job = |(job, cutoff): (usize, &f64)| {
        let count = 2 + job / 2 % 3;
        let state = |state: usize| match cutoff.min(2.0) * (1.0 + state as f64) {
            _ if state + 1 == count => Response::new(&[0.0], &[0.0]).unwrap(),
            end if bends => Response::new(&[0.0, 0.4 * end, end], &[0.1, 0.7, 0.9]).unwrap(),
            end => Response::new(&[end], &[1.0]).unwrap(),
        };
        let row = |from: usize| {
            let mut row = vec![0.0; count];
            (row[from], row[(from + 1) % count]) = (0.7, 0.2);
            row[0] += 0.1;
            row
        };
        let (states, rows) = ((0..count).map(state).collect(), (0..count).map(row).collect());
        (job, Markov::new(states, rows).unwrap())
    };
    let jobs = cutoffs.iter().enumerate().take(12).filter(|(job, _)| job % 3 != 1).map(job);
    Problem::new(1.0, cutoffs.into(), vec![], jobs.collect()).unwrap()
}

/// The first row is all 0, and the others have no work, single trials and counts side by side.
fn loaded(problem: Problem, rows: usize) -> Problem {
    let (jobs, loads) = (problem.jobs(), [1.0, 0.0, 2.5, 0.3, 60.0, 1.4, 7.0]);
    let load = (0..rows * jobs).map(|cell| loads[(cell + cell / 5) % 7] * f64::from(cell >= jobs));
    problem.under(Conditions { load: load.collect(), ..Conditions::default() }).unwrap()
}

/// Pairs of problems that may share the lanes.
fn pairs(cutoffs: &[f64]) -> [[Problem; 2]; 4] {
    let few = &cutoffs[..cutoffs.len().min(5)];
    [
        [problem(cutoffs, true), curved(cutoffs, 2.0, 2)],
        [drifting(cutoffs, false), drifting(cutoffs, true)],
        [loaded(problem(cutoffs, true), 9), loaded(problem(cutoffs, false), 4)],
        [loaded(curved(few, 3.0, 2), 3), loaded(problem(few, true), 5)],
    ]
}

#[test]
fn a_run_is_the_same_for_any_width_threads_and_runs() {
    let mut feedbacks =
        [PLAIN, (7, 1), (0, 30), (2, 10_000), (1, 3), (90, 1), (0, 200)].into_iter().cycle();
    let mut sizes = [3, 1, 5, 29, 2, 9, 70, 4, 3].into_iter().cycle();
    for policy in POLICIES.map(|policy| Policy::parse(policy).unwrap()) {
        for kind in (0..4).cycle().take(8) {
            let (feedback, jobs) = (feedbacks.next().unwrap(), sizes.next().unwrap());
            let cutoff = |job| f64::from(1 + job * 7 % 5) * 0.6 / f64::from(jobs);
            let pair = &pairs(&(0..jobs).map(cutoff).collect::<Vec<_>>())[kind];
            let problems = [&pair[0], &pair[1]];
            let [first, second] =
                [0, 1].map(|at| simulation(&problems[at..=at], &policy, feedback));
            // Many jobs are played one run after another, so more runs would show nothing new.
            let most = if jobs < 10 { 8 } else { 1 };
            let expected = [recorded(first, 0), recorded(second, most as u64 - 1)];
            for level in levels() {
                for threads in [1, 3] {
                    let both = Simulation { threads, ..simulation(&problems, &policy, feedback) };
                    let got = play(both, most, level);
                    assert!(
                        [&got[0], &got[2 * most - 1]] == expected.each_ref(),
                        "{policy:?}, kind {kind}, {jobs} jobs, {feedback:?}, {level:?}, {threads} threads"
                    );
                }
                assert!(play(first, 1, level)[0] == expected[0], "{policy:?}, kind {kind}, alone");
            }
        }
    }
}

#[test]
fn a_run_in_a_panel_is_the_same_on_every_machine() {
    let (level, mut hasher) = (Level::current().ok(), crc32fast::Hasher::new());
    for (pair, feedback) in
        pairs(&[0.1, 0.5, 0.2, 0.3, 0.4]).iter().zip([(7, 30), PLAIN, (2, 1), (0, 9)])
    {
        for policy in POLICIES.map(|policy| Policy::parse(policy).unwrap()) {
            for runs in [1, 8] {
                let runs = play(simulation(&pair.each_ref(), &policy, feedback), runs, level);
                runs.concat().iter().for_each(|value| hasher.update(&value.to_le_bytes()));
            }
        }
    }
    assert_eq!(hasher.finalize(), 484_580_767, "as on x86-64 Linux");
}
