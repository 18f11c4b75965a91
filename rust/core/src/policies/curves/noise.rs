//! How a job's rate strays from its curve. Requests are not independent, so beside white noise
//! there are two drifts, a quick and a slow one, and the size of all three comes from the data.

use serde::{Deserialize, Serialize};

use super::grid::square;

/// Real drift comes in bursts, which do more harm than their variance suggests.
const DRIFT_MARGIN: f64 = 1.5;
/// The samples over which the noise is judged.
const MEMORY: f64 = 500.0;
/// The part of each drift that is left a step later.
pub const PERSISTENCE: [f64; 2] = [0.85, 0.995];
/// The variances tried for each drift, as multiples of that of the white noise.
const RATIOS: [[f64; 5]; 2] = [[0.0, 0.1, 0.5, 2.0, 8.0], [0.0, 0.03, 0.3, 2.0, 12.0]];

/// The variances of one sample's white noise and of the two drifts.
#[derive(Clone, Copy)]
pub struct Variances {
    pub white: f64,
    pub drifts: [f64; 2],
}

/// The covariance of a Kalman filter on the drifts, which serves any number of series.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Filter([f64; 3]);

/// One step of a [`Filter`].
pub struct Gain {
    /// The variance of what could not be foretold.
    pub variance: f64,
    weights: [f64; 2],
}

impl Filter {
    pub fn new(noise: Variances) -> Self {
        Self([noise.drifts[0], noise.drifts[1], 0.0])
    }

    pub fn advance(&mut self, noise: Variances) -> Gain {
        let [quick, slow] = [0, 1].map(|i| {
            let kept = square(PERSISTENCE[i]);
            kept * self.0[i].max(0.0) + (1.0 - kept) * noise.drifts[i]
        });
        let shared = PERSISTENCE[0] * PERSISTENCE[1] * self.0[2];
        let links = [quick + shared, slow + shared];
        let variance = (links[0] + links[1]).max(0.0) + noise.white;
        let weights = links.map(|link| link / variance);
        self.0 = [
            quick - weights[0] * links[0],
            slow - weights[1] * links[1],
            shared - weights[0] * links[1],
        ];
        Gain { variance, weights }
    }
}

/// What a series' drifts will add to its next value.
pub fn foretold(drifts: &[f64; 2]) -> f64 {
    PERSISTENCE[0] * drifts[0] + PERSISTENCE[1] * drifts[1]
}

impl Gain {
    /// Returns the part of `value` that the series' past did not foretell, and updates `drifts`.
    pub fn whiten(&self, drifts: &mut [f64; 2], value: f64) -> f64 {
        let news = value - foretold(drifts);
        *drifts = [0, 1].map(|i| flush(PERSISTENCE[i] * drifts[i] + self.weights[i] * news));
        news
    }
}

/// The further slow drift of a job that has just started, in units of its scale squared.
pub fn early_drift(samples: f64) -> f64 {
    0.5 / (samples * (1.0 + samples / 100.0))
}

/// Ends a geometric decay before it reaches the subnormal numbers, which are very slow.
pub fn flush(x: f64) -> f64 {
    if x.abs() < 1e-40 { 0.0 } else { x }
}

/// How well one pair of [`RATIOS`] has foretold the residuals.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Candidate {
    filter: Filter,
    drifts: [f64; 2],
    squares: f64,
    logs: f64,
}

/// How far a sample lay from the curve.
pub struct Residual {
    pub value: f64,
    /// The variance that independent trials would give it.
    pub binomial: f64,
    /// A further variance that is no fault of the job.
    pub doubt: f64,
    /// The variance of a lasting step since the residual before: a new amount or a new fit brings
    /// an error of its own, which must not pass for drift.
    pub step: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Noise {
    candidates: [[Candidate; 5]; 5],
    count: f64,
    /// The mean binomial variance of a sample.
    binomial: f64,
    /// The white noise as a multiple of the binomial variance.
    dispersion: f64,
    drifts: [f64; 2],
}

impl Noise {
    pub fn new() -> Self {
        Self { dispersion: 1.0, ..Self::default() }
    }

    /// The noise of a sample with this binomial variance, from a job whose curve varies on the
    /// given scale. Little data could be a quiet spell, so some noise is assumed at first.
    pub fn variances(&self, binomial: f64, scale: f64) -> Variances {
        let assumed = square(scale) * (square(0.15) / (1.0 + self.count / 10.0) + 1e-5);
        Variances {
            white: self.dispersion * binomial + assumed,
            drifts: self.drifts.map(|drift| DRIFT_MARGIN * drift + assumed),
        }
    }

    /// Scores every candidate on a batch, and takes up the likeliest.
    pub fn learn(&mut self, batch: &[Residual]) {
        let is_first = self.count == 0.0;
        let kept = libm::exp(-(batch.len() as f64) / MEMORY);
        self.count = kept * self.count + batch.len() as f64;
        self.binomial += batch.iter().map(|r| r.binomial - self.binomial).sum::<f64>() / self.count;
        let (mut least, mut chosen) = (f64::INFINITY, (self.dispersion, self.drifts));
        for (quick, row) in self.candidates.iter_mut().enumerate() {
            for (slow, candidate) in row.iter_mut().enumerate() {
                let drifts = [RATIOS[0][quick], RATIOS[1][slow]].map(|ratio| ratio * self.binomial);
                if is_first {
                    candidate.filter = Filter::new(Variances { white: 0.0, drifts });
                }
                candidate.squares = flush(kept * candidate.squares);
                candidate.logs *= kept;
                // A logarithm is dear, and six variances cannot overflow a product.
                for few in batch.chunks(6) {
                    let mut product = 1.0;
                    for residual in few {
                        let white = residual.binomial + residual.doubt / self.dispersion;
                        candidate.filter.0[1] += residual.step / self.dispersion;
                        let gain = candidate.filter.advance(Variances { white, drifts });
                        let news = gain.whiten(&mut candidate.drifts, residual.value);
                        candidate.squares += square(news) / gain.variance;
                        product *= gain.variance;
                    }
                    candidate.logs += libm::log(product);
                }
                // Two imagined binomial samples, and a slight preference for less drift.
                let dispersion = (candidate.squares + 2.0) / (self.count + 2.0);
                let surprise = self.count * libm::log(dispersion)
                    + candidate.logs
                    + 1.2 * (quick + slow) as f64;
                if surprise < least {
                    (least, chosen) = (surprise, (dispersion, drifts.map(|d| d * dispersion)));
                }
            }
        }
        (self.dispersion, self.drifts) = chosen;
    }
}
