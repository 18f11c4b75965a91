use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::random::Purpose;

fn stream(seed: u64) -> Stream {
    Stream::new(seed, 0, Purpose::Policy)
}

/// Allocates under random constraints, and checks the amounts against them.
fn checked_step(curves: &mut Curves, draw: &mut impl FnMut() -> f64) -> Vec<f64> {
    let jobs = curves.jobs.len();
    let (mut minimums, mut idle, mut unit) = (Vec::new(), Vec::new(), 0.0);
    if draw() < 0.3 {
        let units = (40.0 * draw()).ceil();
        unit = if draw() < 0.5 { 1.0 / units } else { 0.0 };
        minimums =
            (0..jobs).map(|_| (draw() * (units / jobs as f64).floor()).round() / units).collect();
        idle = (0..jobs).map(|_| draw() < 0.3).collect();
    }
    let constraints =
        Constraints { minimums: &minimums, idle: &idle, unit, ..Constraints::default() };
    let mut amounts = vec![f64::NAN; jobs];
    curves.allocate(&constraints, &mut amounts);
    for (job, &amount) in amounts.iter().enumerate() {
        assert!(amount >= constraints.minimum(job), "{amounts:?} under {constraints:?}");
        assert!(amount == 0.0 || !constraints.is_idle(job));
    }
    assert!(amounts.iter().sum::<f64>() <= 1.0 + 1e-12, "{amounts:?} under {constraints:?}");
    amounts
}

/// Steps with wild samples, while jobs come and go and the budget leaps.
fn abuse(curves: &mut Curves, seed: u64, steps: usize) -> Vec<f64> {
    let mut position = 0;
    let mut draw = || {
        position += 1;
        stream(seed).uniform(position)
    };
    let (wildness, mut budget, mut history) = (draw() * draw(), 1.0, Vec::new());
    for _ in 0..steps {
        let amounts = checked_step(curves, &mut draw);
        for (job, &amount) in amounts.iter().enumerate() {
            let mut sample = Sample::new(amount, (100.0 * amount).floor(), 100.0);
            if draw() < wildness {
                sample.amount = [0.0, 1e-100, draw(), 1.0, 1e12][(5.0 * draw()) as usize];
                sample.trials = [0.0, 1.0, 1e15][(3.0 * draw()) as usize];
                sample.successes = [0.0, sample.trials][usize::from(draw() < wildness)];
            }
            curves.observe(job, sample);
        }
        match (150.0 * draw()) as usize {
            0 => curves.add_job(),
            1 if amounts.len() > 1 => curves.remove_job((draw() * amounts.len() as f64) as usize),
            2 => {
                let next = libm::pow(1e9, wildness * (2.0 * draw() - 1.0));
                curves.rescale(budget / next);
                budget = next;
            }
            _ => {}
        }
        history.extend(amounts);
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

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(0),
        cases: 64,
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_history_leaves_a_state_that_resumes_exactly(seed: u64, jobs in 1..6usize) {
        let mut curves = Curves::new(jobs, stream(seed));
        abuse(&mut curves, seed, 300);
        let mut copy = Curves::new(curves.jobs.len(), stream(0));
        copy.restore(curves.save(), 2).unwrap();
        prop_assert_eq!(abuse(&mut curves, !seed, 50), abuse(&mut copy, !seed, 50));
    }

    #[test]
    fn an_edited_state_is_refused_or_gives_valid_amounts(seed: u64) {
        let mut curves = Curves::new(3, stream(seed));
        abuse(&mut curves, seed, 60);
        let mut state = curves.save();
        for (position, number) in (0..).zip(numbers(&mut state)) {
            if number.is_f64() && stream(seed).uniform(position) < 0.003 {
                *number = [0.0, -1.0, 7.0, 1e300, -1e300][position as usize % 5].into();
            }
        }
        if curves.restore(state, 2).is_ok() {
            abuse(&mut curves, !seed, 60);
        }
    }
}
