//! The likelihood of one job's cut-off ν: its maximum, and an interval around it.
//!
//! With slope θ = 1/ν, s successes and f failures at amount m add s ln min(1, θm) + f ln(1 − θm).
//! The sum is concave in θ, has a corner at each amount that succeeded, and falls to −∞ at the
//! largest amount that failed.

use super::Counts;
use crate::lanes::{self, on_eight_lanes};
use crate::{Interrupt, Result};

/// Far more than either search needs; it only bounds the work on degenerate input.
const MAX_ITERATIONS: usize = 200;

/// Eight amounts that failed, or a number for each, and their failures. Spare places hold zeros.
type Failed = ([f64; 8], [f64; 8]);

pub struct Likelihood {
    /// For each amount that failed, in ascending order: m / (1 − θm) at the best θ, and f.
    sensitivities: Vec<Failed>,
    /// With its failures.
    largest_failed: Option<(f64, f64)>,
    /// Amounts that succeeded, in ascending order, with the successes up to and at each.
    succeeded: Vec<(f64, f64)>,
    failures: f64,
    estimate: f64,
}

impl Likelihood {
    /// `points` have distinct positive amounts, in ascending order.
    pub fn maximise(points: &[Counts], interrupt: &mut Interrupt) -> Result<Self> {
        // Each point is written to both lists, and kept by those that it belongs to. A branch on
        // its outcome could not be predicted.
        let mut failed: Vec<Failed> = vec![Default::default(); points.len() / 8 + 1];
        let mut succeeded = vec![(0.0, 0.0); points.len()];
        let (mut successes, mut failures, mut next_failed, mut next_succeeded) = (0.0, 0.0, 0, 0);
        for point in points {
            interrupt.advance(1)?;
            (successes, failures) = (successes + point.successes, failures + point.failures);
            let (amounts, counts) = &mut failed[next_failed / 8];
            (amounts[next_failed % 8], counts[next_failed % 8]) = (point.amount, point.failures);
            succeeded[next_succeeded] = (point.amount, successes);
            next_failed += usize::from(point.failures > 0.0);
            next_succeeded += usize::from(point.successes > 0.0);
        }
        failed[next_failed / 8].0[next_failed % 8] = 0.0;
        failed.truncate(next_failed.div_ceil(8));
        succeeded.truncate(next_succeeded);
        let largest = points.iter().rfind(|point| point.failures > 0.0);
        let largest_failed = largest.map(|point| (point.amount, point.failures));
        let mut likelihood = Self {
            sensitivities: Vec::new(),
            largest_failed,
            succeeded,
            failures,
            estimate: f64::INFINITY,
        };
        if let Some(&(least_success, _)) = likelihood.succeeded.first() {
            let estimate = likelihood.solve_score(&failed, interrupt)?.unwrap_or(least_success);
            for (amounts, _) in &mut failed {
                *amounts = amounts.map(|amount| amount * (estimate / (estimate - amount)));
            }
            likelihood.estimate = estimate;
        }
        Ok(Self { sensitivities: failed, ..likelihood })
    }

    pub fn estimate(&self) -> f64 {
        self.estimate
    }

    /// The least ν at which S(ν), the successes at amounts up to ν, reaches G(ν) = Σ f m / (ν − m).
    /// 1/G is concave, so putting its tangent in its place climbs to ν without passing it.
    fn solve_score(&self, failed: &[Failed], interrupt: &mut Interrupt) -> Result<Option<f64>> {
        let Some((largest, count)) = self.largest_failed else { return Ok(None) };
        let mut cutoff = self.crossing(largest, 0.0, count * largest).max(largest.next_up());
        for _ in 0..MAX_ITERATIONS {
            interrupt.advance(8 * failed.len())?;
            let (odds, steepness) = on_eight_lanes!(|zero| {
                let (mut odds, mut steepness) = (zero, zero);
                for (amounts, counts) in failed {
                    let ratio = zero.load(amounts) / (zero.splat(cutoff) - zero.load(amounts));
                    let own = zero.load(counts) * ratio;
                    (odds, steepness) = (odds + own, steepness + own * (ratio + 1.0));
                }
                (odds.sum(), steepness.sum())
            });
            let next = self.crossing(cutoff, 1.0 / odds, cutoff * odds * (odds / steepness));
            let has_converged = next <= cutoff + 1e-9 * (cutoff - largest);
            cutoff = cutoff.max(next);
            if has_converged {
                break;
            }
        }
        Ok(Some(cutoff))
    }

    /// The least ν at which `height + (ν − from) / run` reaches 1 / S(ν).
    fn crossing(&self, from: f64, height: f64, run: f64) -> f64 {
        let needed = |successes: f64| from + (1.0 / successes - height) * run;
        let corner = self.succeeded.partition_point(|&(amount, total)| amount < needed(total));
        let at_corner = self.succeeded.get(corner).map_or(f64::INFINITY, |&(amount, _)| amount);
        at_corner.min(needed(self.successes_before(corner)))
    }

    fn successes_before(&self, index: usize) -> f64 {
        index.checked_sub(1).map_or(0.0, |last| self.succeeded[last].1)
    }

    /// How far the log-likelihood at `slope` lies below its maximum, and the derivative of that.
    fn fall(&self, slope: f64) -> (f64, f64) {
        let best = 1.0 / self.estimate;
        let shift = slope - best;
        let (mut fall, derivative) = on_eight_lanes!(|zero| {
            let (mut fall, mut derivative) = (zero, zero);
            for (rates, counts) in &self.sensitivities {
                let (rate, count) = (zero.load(rates), zero.load(counts));
                let change = (rate * -shift).at_least(f64::EPSILON - 1.0);
                fall = fall - count * lanes::ln_1p(change);
                derivative = derivative + count * rate / (change + 1.0);
            }
            (fall.sum(), derivative.sum())
        });
        if self.succeeded.is_empty() {
            return (fall, derivative);
        }
        let (shallow, steep) = (slope.min(best), slope.max(best));
        let uncertain = |slope| self.successes_before(self.first_certain(slope));
        let gain = uncertain(steep) * libm::log(steep / shallow) + self.surprise(shallow, steep);
        fall += if slope < best { gain } else { -gain };
        (fall, derivative - uncertain(slope) / slope)
    }

    /// The index of the first success that `slope` makes certain.
    fn first_certain(&self, slope: f64) -> usize {
        self.succeeded.partition_point(|&(amount, _)| slope * amount < 1.0)
    }

    /// Minus the log-likelihood, under `shallow`, of the successes that `steep` makes certain.
    fn surprise(&self, shallow: f64, steep: f64) -> f64 {
        let terms = (self.first_certain(steep)..self.first_certain(shallow)).map(|index| {
            let (amount, total) = self.succeeded[index];
            (self.successes_before(index) - total) * libm::log(shallow * amount)
        });
        terms.sum()
    }

    /// A 95% interval. It starts at 0 if the job never failed, and is endless if it never succeeded.
    pub fn interval(&self, interrupt: &mut Interrupt) -> Result<(f64, f64)> {
        let lower = match self.largest_failed {
            Some((largest, _)) => self.end_towards(1.0 / largest, interrupt)?.max(largest),
            None => 0.0,
        };
        let upper = if self.succeeded.is_empty() {
            f64::INFINITY
        } else {
            self.end_towards(0.0, interrupt)?
        };
        Ok((lower.min(self.estimate), upper.max(self.estimate)))
    }

    /// The end of the interval on the side of the slope `limit`, as a cut-off.
    ///
    /// The usual fall of 1.92 suits many outcomes of both kinds. Where an end rests on having
    /// seen no failure (or no success), the chance of what was seen is e^−fall, and 1.92 would
    /// miss 15% of the time. So the fall rises from 2 to 3.2 with the strongest of three signs
    /// of that, each 0 for a large regular sample and 1 at the other extreme.
    fn end_towards(&self, limit: f64, interrupt: &mut Interrupt) -> Result<f64> {
        const PARABOLA: f64 = 0.7673; // (√3 − √2) / (√2 − 1); a straight line gives 1.
        let mut side = Side::new(self, limit);
        let mut distance = |fall| side.distance_at(fall, 0.1, interrupt);
        let (one, two, three) = (distance(1.0)?, distance(2.0)?, distance(3.0)?);
        let misshapen = ((three - two) / (two - one) - PARABOLA) / (1.0 - PARABOLA);
        let unbroken = self.surprise(side.slope_at(two), 1.0 / self.estimate) / 2.0;
        let scarce = 1.0 / (1.0 + self.failures.min(self.successes_before(self.succeeded.len())));
        let irregularity = (misshapen * misshapen).max(unbroken).max(scarce).min(1.0);
        let end = side.distance_at(2.0 + 1.2 * irregularity, 0.01, interrupt)?;
        Ok(1.0 / side.slope_at(end))
    }
}

/// A search along one side of the maximum, which starts each time from where it last looked.
struct Side<'a> {
    likelihood: &'a Likelihood,
    /// From the best slope to the limit. Distances are shares of this.
    span: f64,
    distance: f64,
    fall: f64,
    derivative: f64,
}

impl<'a> Side<'a> {
    fn new(likelihood: &'a Likelihood, limit: f64) -> Self {
        let span = limit - 1.0 / likelihood.estimate;
        let mut side = Self { likelihood, span, distance: 0.0, fall: 0.0, derivative: 0.0 };
        side.look(0.5 / (1.0 + likelihood.failures).sqrt());
        side
    }

    fn slope_at(&self, distance: f64) -> f64 {
        1.0 / self.likelihood.estimate + distance * self.span
    }

    fn look(&mut self, distance: f64) {
        let (fall, derivative) = self.likelihood.fall(self.slope_at(distance));
        (self.distance, self.fall, self.derivative) = (distance, fall, derivative * self.span);
    }

    /// Newton's method on logarithms, exact for a line or a parabola, kept inside a bracket.
    /// One more move follows the first look within `tolerance`, so the error is far smaller.
    fn distance_at(&mut self, fall: f64, tolerance: f64, interrupt: &mut Interrupt) -> Result<f64> {
        let (mut near, mut far) = (0.0, 1.0);
        for _ in 0..MAX_ITERATIONS {
            interrupt.advance(8 * self.likelihood.sensitivities.len() + 16)?;
            *(if self.fall < fall { &mut near } else { &mut far }) = self.distance;
            let power = self.fall / (self.distance * self.derivative);
            let guess = self.distance * libm::exp(power * libm::log(fall / self.fall));
            let is_inside = near < guess && guess < far;
            let next = if is_inside { guess } else { 0.5 * (near + far) };
            if (self.fall - fall).abs() < tolerance || far - near < 1e-9 * far {
                return Ok(if is_inside { guess } else { self.distance });
            }
            self.look(next);
        }
        Ok(self.distance)
    }
}
