//! The problems and policies that the tests of layouts and checksums play.

use std::collections::BTreeMap;

use allotment_core::lanes::Level;
use allotment_core::model::{Argument, JobTable, Setting};
use allotment_core::model::{Markov, Response};
use allotment_core::policies::Policy;
use allotment_core::problem::{Conditions, Problem};
use allotment_core::simulation::{Output, Simulation, world};

pub const POLICIES: [&str; 8] = [
    r#"{"name": "optimistic", "horizon": 400, "weighted": true}"#,
    r#"{"name": "optimistic", "delta": 0.9, "weighted": false}"#,
    r#"{"name": "anytime", "c": 2.5}"#,
    r#"{"name": "adaptive"}"#,
    r#"{"name": "adaptive", "memory": 50}"#,
    r#"{"name": "thompson"}"#,
    r#"{"name": "equal"}"#,
    r#"{"name": "oracle"}"#,
];
/// `Everything` of `testbed/rules.py` as it is recorded, without and with its random numbers.
pub const RULES: [&str; 2] = [include_str!("steady_rule.json"), include_str!("drawing_rule.json")];
pub const HORIZON: u64 = 400;
pub const SEED: u64 = 7;

/// The regret, last amounts and bounds of each run.
pub type Runs = Vec<Vec<f64>>;

/// The delay, and the trials in a step.
pub type Feedback = (u64, u64);
pub const PLAIN: Feedback = (0, 1);

pub fn simulation<'a>(
    problems: &'a [&Problem],
    policy: &'a Policy,
    (delay, trials): Feedback,
) -> Simulation<'a> {
    Simulation {
        problems,
        feedback: world::Feedback { delay, trials, used: false },
        policy,
        seed: SEED,
        first_run: 0,
        checkpoints: &[HORIZON],
        threads: 1,
        level: Level::Scalar,
    }
}

/// The runs of each problem in turn. `run` plays them.
pub fn tabulate(simulation: Simulation, runs: usize, run: impl FnOnce(Output)) -> Runs {
    let (jobs, runs) = (simulation.problems[0].jobs(), runs * simulation.problems.len());
    let mut regret = vec![0.0; runs];
    let [mut amounts, mut lower, mut upper] = [(); 3].map(|()| vec![0.0; runs * jobs]);
    let output =
        Output { regret: &mut regret, amounts: &mut amounts, lower: &mut lower, upper: &mut upper };
    run(output);
    let row = |table: &[f64], run: usize| table[run * jobs..][..jobs].to_vec();
    (0..runs)
        .map(|run| {
            [vec![regret[run]], row(&amounts, run), row(&lower, run), row(&upper, run)].concat()
        })
        .collect()
}

/// `values` has one for each job, or is empty.
pub fn of_jobs(
    budget: f64,
    cutoffs: &[f64],
    values: &[f64],
    others: BTreeMap<usize, Markov>,
) -> Problem {
    let mut table = JobTable::numbered(cutoffs.len()).unwrap();
    let cells = (0..cutoffs.len()).map(|job| values.get(job).copied()).collect();
    table.set(Setting::Value, &Argument { shape: vec![cutoffs.len()], cells }).unwrap();
    Problem::new(budget, cutoffs.into(), others, table.into(), Conditions::default()).unwrap()
}

/// A problem, with values in half of the cases.
pub fn problem(cutoffs: &[f64], valued: bool) -> Problem {
    let values =
        [1.0, 3.0, 0.0, 0.7, 1.0].into_iter().cycle().take(usize::from(valued) * cutoffs.len());
    of_jobs(1.0, cutoffs, &values.collect::<Vec<_>>(), Default::default())
}

/// Every `every`th of the first twelve jobs has a response, with a free chance and a cliff.
pub fn curved(cutoffs: &[f64], budget: f64, every: usize) -> Problem {
    let jobs = cutoffs.iter().enumerate().take(12).step_by(every).map(|(job, cutoff)| {
        let amounts = [0.0, 0.3, 0.31, 0.8, 1.0].map(|share| share * cutoff.min(2.0));
        let response = Response::new(&amounts, &[0.05, 0.2, 0.6, 0.7, 0.97]).unwrap();
        (job, Markov::new(vec![response], vec![vec![1.0]]).unwrap())
    });
    of_jobs(budget, cutoffs, &[], jobs.collect())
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
    of_jobs(1.0, cutoffs, &[], jobs.collect())
}

/// The first row is all 0, and the others have no work, single trials and counts side by side.
fn loaded(problem: Problem, rows: usize) -> Problem {
    let (jobs, loads) = (problem.jobs(), [1.0, 0.0, 2.5, 0.3, 60.0, 1.4, 7.0]);
    let load = (0..rows * jobs).map(|cell| loads[(cell + cell / 5) % 7] * f64::from(cell >= jobs));
    let conditions = Conditions { load: Some(load.collect()), ..Conditions::default() };
    Problem::new(problem.budget, problem.cutoffs, problem.others, problem.table, conditions)
        .unwrap()
}

/// Pairs of problems that may share the lanes.
pub fn pairs(cutoffs: &[f64]) -> [[Problem; 2]; 4] {
    let few = &cutoffs[..cutoffs.len().min(5)];
    [
        [problem(cutoffs, true), curved(cutoffs, 2.0, 2)],
        [drifting(cutoffs, false), drifting(cutoffs, true)],
        [loaded(problem(cutoffs, true), 9), loaded(problem(cutoffs, false), 4)],
        [loaded(curved(few, 3.0, 2), 3), loaded(problem(few, true), 5)],
    ]
}
