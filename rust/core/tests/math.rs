//! The lane arithmetic against the platform's.

use allotment_core::lanes::{
    Instructions, Kernel, Lanes, Level, Pair, anchored_ln, exp, floor, ln, ln_1p,
};
use allotment_core::random::{Purpose, Stream};

struct Apply<'a>(&'a [f64], bool);

impl Kernel for Apply<'_> {
    type Output = Vec<f64>;

    fn run<V: Lanes>(self, zero: V) -> Vec<f64> {
        let (Self(inputs, logarithm), zero) = (self, Pair::of(zero));
        let mut outputs = inputs.to_vec();
        for values in outputs.chunks_exact_mut(2 * V::WIDTH) {
            let x = zero.load(values);
            if logarithm { ln(x) } else { exp(x) }.store(values);
        }
        outputs
    }
}

fn check(inputs: &[f64], logarithm: bool) {
    let scalar = Level::Scalar.run(Apply(inputs, logarithm));
    for (&x, &ours) in inputs.iter().zip(&scalar) {
        let exact = if logarithm { x.ln() } else { x.exp() };
        // The platform's is within about half an ulp, so a distance of 1 leaves ours within 2.
        assert!(ours.to_bits().abs_diff(exact.to_bits()) <= 1, "at {x:e}: {ours:e}, not {exact:e}");
    }
    for level in Level::available() {
        assert!(level.run(Apply(inputs, logarithm)) == scalar, "{level:?} differs from scalar");
    }
}

fn uniforms() -> impl Iterator<Item = f64> {
    (0..1 << 19).map(|position| Stream::new(1, 0, Purpose::Steps).uniform(position))
}

#[test]
fn the_logarithm_is_within_two_ulp_and_the_same_at_every_width() {
    let everywhere = uniforms().map(|u| (1400.0 * (u - 0.5)).exp());
    let around_one = uniforms().map(|u| 0.25 + 3.75 * u);
    let close_to_one = uniforms().map(|u| 1.0 + (u - 0.5).powi(15));
    let root = std::f64::consts::SQRT_2;
    let edges = [1.0, 2.0, root, root.next_down(), root / 2.0, 0.5, f64::MAX, f64::MIN_POSITIVE];
    let inputs = everywhere.chain(around_one).chain(close_to_one).chain(edges).chain(edges);
    check(&inputs.collect::<Vec<_>>(), true);
}

#[test]
fn the_anchored_logarithm_is_close_and_does_not_depend_on_what_came_before() {
    let creeping = (0..1 << 17).map(|step| 2.0 + f64::from(step) / 1024.0);
    let jumping = uniforms().take(1 << 17).map(|u| (1330.0 * (u - 0.5)).exp());
    let (mut inverse, mut log) = (0.0, 0.0);
    for x in creeping.clone().chain(creeping.rev()).chain(jumping) {
        let ours = anchored_ln(x, &mut inverse, &mut log);
        assert!((ours - x.ln()).abs() < 1e-12, "at {x:e}: {ours:e}");
        assert_eq!(ours, anchored_ln(x, &mut 0.0, &mut 0.0), "at {x:e}");
    }
}

#[test]
fn the_exponential_is_within_two_ulp_and_the_same_at_every_width() {
    let inputs = uniforms().map(|u| 1400.0 * (u - 0.5)).chain(uniforms().map(|u| -2.0 * u));
    check(&inputs.collect::<Vec<_>>(), false);
}

#[test]
fn the_logarithm_of_one_plus_a_tiny_number_keeps_its_precision() {
    for x in uniforms().take(1 << 12).map(|u| -0.5 * u.powi(8)) {
        assert!((ln_1p(x) / x.ln_1p() - 1.0).abs() < 1e-15, "at {x:e}");
    }
}

#[test]
fn the_floor_is_exact() {
    let edges = [0.0, 0.5, 1.0, 1.5, 2.5, 3f64.next_down(), 2f64.powi(52) - 0.5, 1e300];
    for x in uniforms().take(1 << 12).map(|u| (40.0 * u).exp()).chain(edges) {
        assert_eq!(floor(x), x.floor(), "at {x:e}");
    }
}
