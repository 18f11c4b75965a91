//! Thompson's posterior against brute-force integration.

use allotment_core::learner::Sample;
use allotment_core::policies::thompson::Posterior;
use allotment_core::random::{Purpose, Stream};

const DRAWS: u64 = 20_000;

fn draw(posterior: &Posterior, stream: Stream, number: u64) -> f64 {
    posterior.draw([0, 1, 2].map(|offset| stream.uniform(3 * number + offset)))
}

/// The largest gap between the distribution of draws and the exact posterior.
fn distance(posterior: &Posterior, samples: &[Sample]) -> f64 {
    let stream = Stream::new(1, 0, Purpose::Policy);
    let mut draws: Vec<_> = (0..DRAWS).map(|number| draw(posterior, stream, number).ln()).collect();
    draws.sort_by(f64::total_cmp);

    // The midpoint rule, over three times the range of the draws but within the prior.
    let width = draws[draws.len() - 1] - draws[0];
    let low = (draws[0] - width).max(-40.0 * 2f64.ln());
    let high = (draws[draws.len() - 1] + width).min(20.0 * 2f64.ln());
    let cell = (high - low) / 3000.0;
    let log_density = |log_cutoff: f64| -> f64 {
        let term = |count: f64, chance: f64| if count > 0.0 { count * chance.ln() } else { 0.0 };
        let terms = samples.iter().map(|sample| {
            let chance = (sample.amount / log_cutoff.exp()).min(1.0);
            term(sample.successes, chance) + term(sample.trials - sample.successes, 1.0 - chance)
        });
        terms.sum::<f64>() - (1.0 + log_cutoff.exp()).ln()
    };
    let logs: Vec<_> = (0..3000).map(|i| log_density(low + cell * (f64::from(i) + 0.5))).collect();
    let peak = logs.iter().copied().fold(f64::MIN, f64::max);
    let total: f64 = logs.iter().map(|log| (log - peak).exp()).sum();

    let (mut exact, mut worst) = (0.0, 0f64);
    for (i, log) in logs.iter().enumerate() {
        exact += (log - peak).exp() / total;
        let below = draws.partition_point(|&draw| draw < low + cell * (i + 1) as f64);
        worst = worst.max((below as f64 / DRAWS as f64 - exact).abs());
    }
    worst
}

/// Lets the posterior choose its own amounts, up to `most`.
fn play(cutoff: f64, most: f64, steps: u64, trials: u64, run: u64) -> (Posterior, Vec<Sample>) {
    let (luck, own) = (Stream::new(2, run, Purpose::Steps), Stream::new(2, run, Purpose::Policy));
    let (mut posterior, mut samples) = (Posterior::above(0.0), Vec::new());
    for step in 0..steps {
        let amount = draw(&posterior, own, step).min(most);
        let won = (0..trials).filter(|trial| luck.uniform(step * trials + trial) < amount / cutoff);
        samples.push(Sample { amount, successes: won.count() as f64, trials: trials as f64 });
        posterior.observe(samples[step as usize]);
    }
    (posterior, samples)
}

#[test]
fn draws_follow_the_exact_posterior() {
    let cases = [
        (0.4, 1.0, 3, 1),
        (0.4, 1.0, 30, 1),
        (0.4, 1.0, 2000, 1),
        (1e-4, 1.0, 300, 1),
        (3.0, 1.0, 2000, 1),
        (0.5, 0.05, 1000, 1),
        (f64::INFINITY, 1.0, 100, 1),
        (0.4, 0.3, 20, 1000),
        (0.4, 1.0, 20, 100),
    ];
    for (cutoff, most, steps, trials) in cases {
        for run in 0..4 {
            let (posterior, samples) = play(cutoff, most, steps, trials, run);
            // Sampling alone gives up to 1.95 / √DRAWS = 0.014, at the 0.1% level. Counts near the
            // cut-off put sharp corners between the nodes, and are less exact.
            let distance = distance(&posterior, &samples);
            assert!(
                distance < if trials == 1 { 0.03 } else { 0.12 },
                "{distance} for {cutoff}, {steps} steps, {trials} trials, run {run}"
            );
            let (lower, upper) = posterior.interval(1e-6);
            assert!(lower <= cutoff && cutoff <= upper);
        }
    }
}

#[test]
fn the_distance_notices_a_wrong_posterior() {
    let (posterior, samples) = play(3.0, 1.0, 2000, 1, 0);
    assert!(distance(&posterior, &samples[..1000]) > 0.06);
}
