//! Late and counted outcomes, Markov jobs and loads give the same bits on the lanes as in a recorded
//! run, which is played a job at a time.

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

#[test]
fn a_run_is_the_same_for_any_width_threads_and_runs() {
    let mut feedbacks =
        [PLAIN, (7, 1), (0, 30), (2, 10_000), (1, 3), (90, 1), (0, 200)].into_iter().cycle();
    let mut sizes = [3, 1, 5, 29, 2, 9, 70, 4, 3].into_iter().cycle();
    for policy in POLICIES.iter().chain(&RULES).map(|policy| Policy::parse(policy).unwrap()) {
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
