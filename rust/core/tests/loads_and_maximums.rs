//! The cut-off policies and the yardsticks under loads and maximums, against hand-worked splits.

use allotment_core::learner::{Constraints, Learner, Sample};
use allotment_core::policies::{Policy, Setup};
use allotment_core::random::{Purpose, Stream};

const LEARNERS: [&str; 4] = [
    r#"{"name": "optimistic", "delta": 0.1, "weighted": true}"#,
    r#"{"name": "anytime", "c": 2.5}"#,
    r#"{"name": "adaptive"}"#,
    r#"{"name": "thompson"}"#,
];
const NO_LIMIT: f64 = f64::INFINITY;

/// A learner, and the jobs that it plays against.
struct Game<'a> {
    learner: Box<dyn Learner>,
    cutoffs: &'a [f64],
    draws: u64,
}

impl<'a> Game<'a> {
    fn new(policy: &str, cutoffs: &'a [f64]) -> Self {
        let setup =
            Setup { jobs: cutoffs.len(), budget: 1.0, cutoffs: Some(cutoffs), restoring: false };
        let learner = Policy::parse(policy).unwrap().learner(&setup, 1, 0).unwrap();
        Self { learner, cutoffs, draws: 0 }
    }

    /// Plays a step, checks that its amounts are allowed, and gives them.
    fn step(&mut self, constraints: &Constraints) -> Vec<f64> {
        let mut amounts = vec![0.0; self.cutoffs.len()];
        self.learner.allocate(constraints, &mut amounts);
        assert!(amounts.iter().sum::<f64>() <= 1.0 + 1e-12, "{amounts:?}");
        for (job, &amount) in amounts.iter().enumerate() {
            let allowed = constraints.minimum(job)..=constraints.maximum(job);
            assert!(allowed.contains(&amount), "{amounts:?} under {constraints:?}");
            let load = constraints.load(job);
            if load > 0.0 {
                self.draws += 1;
                let luck = Stream::new(1, 0, Purpose::Steps).uniform(self.draws);
                let success = luck < amount / load / self.cutoffs[job];
                let sample = Sample { load, ..Sample::new(amount, success.into(), 1.0) };
                self.learner.observe(job, sample);
            }
        }
        amounts
    }

    /// The mean amounts under each of some constraints, late in a long run that cycles through them.
    fn settle<const N: usize>(&mut self, cycle: [Constraints; N]) -> [Vec<f64>; N] {
        const ROUNDS: usize = 20_000;
        const MEASURED: usize = 2_000;
        let mut means = cycle.map(|_| vec![0.0; self.cutoffs.len()]);
        for round in 0..ROUNDS + MEASURED {
            for (means, constraints) in means.iter_mut().zip(&cycle) {
                for (mean, amount) in means.iter_mut().zip(self.step(constraints)) {
                    *mean += f64::from(round >= ROUNDS) * amount / MEASURED as f64;
                }
            }
        }
        means
    }
}

#[track_caller]
fn assert_near(amounts: &[f64], expected: &[f64], tolerance: f64, policy: &str) {
    let near = amounts.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near, "{policy} gives {amounts:?}, not {expected:?}");
}

fn under(loads: &[f64]) -> Constraints<'_> {
    Constraints { loads, ..Constraints::default() }
}

fn up_to(maximums: &[f64]) -> Constraints<'_> {
    Constraints { maximums, ..Constraints::default() }
}

#[test]
fn the_easier_job_gets_its_cutoff_times_its_load() {
    for policy in LEARNERS {
        let cycle = [under(&[0.5, 2.0]), under(&[3.0, 1.0]), under(&[0.0, 1.0])];
        let means = Game::new(policy, &[0.2, 1.5]).settle(cycle);
        for (means, expected) in means.iter().zip([[0.1, 0.9], [0.6, 0.4], [0.0, 1.0]]) {
            assert_near(means, &expected, 0.03, policy);
        }
    }
}

/// A unit earns 10 / 2 from the first job and 90 / 3 from the second, whatever their loads now.
#[test]
fn jobs_are_ranked_by_what_a_unit_earns() {
    for policy in LEARNERS.into_iter().chain([r#"{"name": "oracle"}"#]) {
        let constraints = Constraints { references: &[10.0, 90.0], ..under(&[8.0, 0.5]) };
        let [means] = Game::new(policy, &[2.0, 3.0]).settle([constraints]);
        assert_near(&means, &[0.0, 1.0], 0.02, policy);
    }
}

#[test]
fn what_a_job_cannot_take_goes_to_others_until_its_maximum_is_lifted() {
    for policy in LEARNERS {
        let mut game = Game::new(policy, &[0.5, 1.5]);
        let [held] = game.settle([up_to(&[0.2, NO_LIMIT])]);
        assert_near(&held, &[0.2, 0.8], 0.01, policy);
        let [freed] = game.settle([Constraints::default()]);
        assert_near(&freed, &[0.5, 0.5], 0.03, policy);
    }
}

#[test]
fn the_yardsticks_give_the_splits_worked_by_hand() {
    let (loads, maximums) = (&[4.0, 0.0, 1.0, 0.5][..], &[0.1, NO_LIMIT, 0.4, NO_LIMIT][..]);
    let third = 1.0 / 3.0;
    let floored = Constraints { minimums: &[0.0, 0.1, 0.0, 0.0], ..under(loads) };
    let cases = [
        (under(loads), [third, 0.0, third, third], [0.4, 0.0, 0.5, 0.1]),
        (floored, [0.3, 0.1, 0.3, 0.3], [0.4, 0.1, 0.5, 0.0]),
        (up_to(maximums), [0.1, 0.3, 0.3, 0.3], [0.1, 0.2, 0.4, 0.3]),
        (Constraints { maximums, ..under(loads) }, [0.1, 0.0, 0.4, 0.5], [0.1, 0.0, 0.4, 0.3]),
        (up_to(&[0.0, 0.1, 0.2, 0.3]), [0.0, 0.1, 0.2, 0.3], [0.0, 0.1, 0.2, 0.3]),
        (under(&[0.0; 4]), [0.0; 4], [0.0; 4]),
    ];
    for (constraints, equal, oracle) in cases {
        for (name, expected) in [("equal", equal), ("oracle", oracle)] {
            let mut game = Game::new(&format!(r#"{{"name": "{name}"}}"#), &[0.1, 0.2, 0.5, 0.6]);
            assert_near(&game.step(&constraints), &expected, 1e-12, name);
        }
    }
}

/// [`Game::step`] checks the amounts.
#[test]
fn any_loads_and_limits_give_allowed_amounts_and_a_state_that_loads() {
    let (stream, mut position) = (Stream::new(2, 0, Purpose::Steps), 0);
    let mut pick = |choices: &[f64], count| -> Vec<f64> {
        let one = |_| {
            position += 1;
            choices[stream.bits(position) as usize % choices.len()]
        };
        (0..count).map(one).collect()
    };
    for (policy, jobs) in LEARNERS.into_iter().flat_map(|policy| [(policy, 3), (policy, 30)]) {
        let cutoffs = pick(&[1e-20, 0.01, 0.3, NO_LIMIT], jobs);
        let mut game = Game::new(policy, &cutoffs);
        for step in 0..600 {
            let count = jobs * (step % 2);
            game.step(&Constraints {
                loads: &pick(&[0.0, 1e-12, 0.5, 1.0, 3.0, 1e12], jobs),
                references: &pick(&[0.0, 1e-30, 1.0, 1e30], jobs),
                minimums: &pick(&[0.0, 1.0 / 64.0], count),
                maximums: &pick(&[1.0 / 64.0, 0.25, NO_LIMIT], count),
                unit: f64::from(step % 4 == 1) / 64.0,
                ..Constraints::default()
            });
        }
        Game::new(policy, &cutoffs).learner.restore(game.learner.save()).unwrap();
    }
}
