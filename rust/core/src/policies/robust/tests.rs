use super::filter::{misfits, nodes, smooth};
use super::forecast::expectile;
use super::particles::Particles;
use super::shapes::{CLASSES, Column, PARTICLES, Parameters, Prior, Shapes, each};
use super::tally::{Bin, Tally};
use crate::random::{Purpose, Stream};

fn tally(bins: &[(f64, f64, f64)]) -> Tally {
    let mut tally = Tally::default();
    for &(amount, successes, failures) in bins {
        tally.outcomes.add(Bin { amount, successes, failures });
    }
    tally
}

/// Every particle has the scale 1 and the height 1. A shape of 0.45 is the cut-off model.
fn alike(shape: f32, roughness: f32) -> Shapes {
    let [shape, height, roughness, ln_scale] = [shape, 0.0, roughness, 0.0].map(|x| [x; PARTICLES]);
    Shapes::new(&Parameters { shape, height, roughness, ln_scale })
}

#[test]
fn an_expectile_worked_by_hand() {
    // A quarter of the rates are 1, and 4 (1 - x) / 4 = x - 1/4 at x = 5/8.
    assert_eq!(expectile(&each!(|at| f32::from(at < PARTICLES / 4)), 0.25, 4.0), 0.625);
}

#[test]
fn without_roughness_the_likelihood_is_binomial() {
    let outcomes = nodes(&tally(&[(0.2, 1.0, 3.0), (0.5, 6.0, 2.0)]), Vec::new());
    let ln = libm::log;
    let deviance = ln(0.25 / 0.2) + 3.0 * ln(0.75 / 0.8) + 6.0 * ln(1.5) + 2.0 * ln(0.5);
    assert!((f64::from(misfits(&alike(0.45, 0.0), &outcomes)[0]) - deviance).abs() < 1e-4);
}

#[test]
fn with_enough_runs_a_rough_curve_bends_to_the_estimate_of_kaplan_and_meier() {
    // Of 4,000 runs, 1,000 need 0.1 and 2,000 are stopped at 0.2. Half of the rest need 0.4.
    let mut tally = Tally::default();
    (0..1500).for_each(|run| tally.add_need(if run < 1000 { 0.1 } else { 0.4 }, 1e-9));
    for (amount, failures) in [(0.2, 2000.0), (0.8, 500.0)] {
        tally.stopped.add(Bin { amount, successes: 0.0, failures });
    }
    let nodes = nodes(&tally, vec![0.05, 0.3, 0.6]);
    let rates = smooth(&alike(0.2, 0.99), &nodes);
    for (amount, expected) in [(0.05, 0.0), (0.3, 0.25), (0.6, 0.625)] {
        let at = nodes.iter().position(|node| node.amount == amount).unwrap();
        assert!((rates[at].mean[0] - expected).abs() < 0.04, "{} at {amount}", rates[at].mean[0]);
    }
}

/// Wrong odds in any move would shift these means.
#[test]
fn the_particles_follow_the_posterior_that_importance_sampling_gives() {
    let stream = Stream::new(0, 0, Purpose::Policy);
    let prior = Prior { median_ln_scale: -0.5, tilts: [[1.0; CLASSES]; 3] };
    let tally = tally(&[(0.05, 1.0, 2.0), (0.2, 9.0, 3.0), (0.3, 12.0, 2.0)]);
    let add = |sums: &mut [f64; 7], parameters: &Parameters, weights: Column| {
        let shapes = Shapes::new(parameters);
        for (at, weight) in weights.into_iter().enumerate() {
            let [low, middle, high] = [-4.0, -2.0, 0.0].map(|ln| shapes.chances(at, ln).0);
            let Parameters { shape, height, roughness, .. } = parameters;
            let features = [1.0, low, middle, high, shape[at], height[at], roughness[at]];
            sums.iter_mut().zip(features).for_each(|(sum, own)| *sum += f64::from(weight * own));
        }
    };

    let (nodes, mut expected) = (nodes(&tally, Vec::new()), [0.0; 7]);
    for draw in 0..10_000 {
        let [shape, height, roughness, scale] = [0, 1, 2, 3].map(|own| {
            each!(|at| stream.part(4 * draw + own).uniform(at as u64) as f32 * 0.999_999)
        });
        let ln_scale = scale.map(|quantile| prior.ln_scale_at(quantile));
        let parameters = Parameters { shape, height, roughness, ln_scale };
        let likelihoods = misfits(&Shapes::new(&parameters), &nodes).map(|own| libm::expf(-own));
        add(&mut expected, &parameters, likelihoods);
    }

    let (mut particles, mut seen) = (Particles::new(&prior, stream), [0.0; 7]);
    for fit in 0..3000 {
        particles.fit(&tally, &prior, stream.part(!fit));
        add(&mut seen, &particles.parameters, [1.0; PARTICLES]);
    }
    for (own, theirs) in
        seen.map(|sum| sum / seen[0]).into_iter().zip(expected.map(|sum| sum / expected[0]))
    {
        assert!((own - theirs).abs() < 0.015, "{own} against {theirs}");
    }
}
