//! Versions 1 to 3 of `curves`' state.

use serde::{Deserialize, Deserializer, de};
use serde_json::{Value, json};

use super::planner::{Checkpoint, OldBelief, OldJob, OldPlanner, Point};
use crate::learner::Sample;
use crate::planner::belief::{Belief, Room};
use crate::planner::parse_moderate;
use crate::policies::curves::estimate::Estimate;
use crate::policies::curves::fill::{AT_ONCE, Fill, GUESSES, Guesses, fill_rates};
use crate::policies::curves::grid::{Grid, KNOTS, Matrix, PARTS, Parts, add_scaled, square};
use crate::policies::curves::posterior::Site;
use crate::policies::curves::regression::{Noise, Regression};
use crate::policies::curves::tuning::BLOCK;
use crate::random::Stream;
use crate::{Result, ensure};

#[derive(Deserialize)]
struct OldState<J> {
    jobs: Vec<J>,
    stream: Stream,
    step: u64,
    guess: Option<usize>,
    gulps: Option<Guesses>,
}

#[derive(Deserialize)]
struct Model3 {
    fills: Vec<Fill>,
    guess: usize,
    fill_rates: Guesses,
    steps: f64,
}

pub fn migrate(mut state: Value, version: u64) -> Result<Value> {
    let (planner, Model3 { fills, guess, fill_rates, steps }) = match version {
        1 => {
            let old: OldState<Job1> = parse_moderate(state)?;
            let is_valid = old.jobs.iter().all(|job| Grid::is_valid(&job.shape.grid));
            ensure!(is_valid, "a curve is impossible");
            old.parts(|job| job.job(1.0 / old.jobs.len() as f64))
        }
        2 => parse_moderate::<OldState<Job2>>(state)?.parts(Job2::job),
        _ => {
            let model =
                parse_moderate(state.get_mut("model").map(Value::take).unwrap_or_default())?;
            (parse_moderate(state)?, model)
        }
    };
    let is_cache = planner.jobs.iter().any(|job| job.belief.is_cache);
    Ok(json!({
        "planner": planner.migrate(), "fills": fills, "guess": guess, "fill_rates": fill_rates,
        "steps": steps, "is_cache": is_cache,
    }))
}

impl<J> OldState<J> {
    fn parts(&self, job: impl Fn(&J) -> (OldJob<Old>, Fill)) -> (OldPlanner<Old>, Model3) {
        let (jobs, fills) = self.jobs.iter().map(job).unzip();
        let (guess, fill_rates) =
            (self.guess.unwrap_or(AT_ONCE), self.gulps.unwrap_or_else(fill_rates));
        let model = Model3 { fills, guess, fill_rates, steps: self.step as f64 };
        (OldPlanner::unfitted(jobs, self.stream, self.step), model)
    }
}

struct Old {
    estimate: Estimate,
    is_cache: bool,
}

impl From<Estimate> for Old {
    fn from(estimate: Estimate) -> Self {
        Self { estimate, is_cache: false }
    }
}

impl<'de> Deserialize<'de> for Old {
    fn deserialize<D: Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
        let mut fields = serde_json::Map::deserialize(from)?;
        let is_cache = fields.remove("is_cache") == Some(true.into());
        let estimate = Estimate::deserialize(Value::Object(fields)).map_err(de::Error::custom)?;
        Ok(Self { estimate, is_cache })
    }
}

impl OldBelief for Old {
    type Now = Estimate;

    const SHORTEST_OUTAGE: f64 = 40.0;

    fn now(&self) -> &Estimate {
        &self.estimate
    }

    /// No outcomes were kept, so the job is taken to need about what it has.
    fn evidence(&self, usual: f64) -> Vec<Sample> {
        vec![Sample::new(0.95 * usual, self.estimate.rate(usual).round() / 2.0, 1.0)]
    }
}

#[derive(Deserialize)]
struct Job2 {
    curve: Curve2,
    /// The curve from before a run of failures.
    before: Option<Curve2>,
    waiting: Vec<[f64; 3]>,
    fill: ([Guesses; 4], [f64; 3]),
    traffic: [f64; 7],
    target: f64,
}

#[derive(Clone, Copy, Deserialize)]
struct Curve2 {
    knots: [f64; KNOTS],
    share: f64,
    parts: Parts,
    sites: [(f64, f64); PARTS],
    record: (Matrix, Parts, Parts, [f64; 2]),
    noise: ([f64; 3], [f64; 3]),
}

impl Job2 {
    fn job(&self) -> (OldJob<Old>, Fill) {
        let ([held, recent_held, held_squares, products], [recent_rate, rate_squares, samples]) =
            self.fill;
        let [reports, _, unreported, trials, failures, failed_steps, failed_at] = self.traffic;
        let fill = Fill {
            held,
            recent_held,
            recent_rate,
            held_squares,
            products,
            rate_squares,
            samples,
            trials,
            failures,
            unreported,
            failed_steps,
        };
        let waiting = self.waiting.iter().map(|&[amount, won, all]| Sample::new(amount, won, all));
        let estimate = Estimate { waiting: waiting.collect(), ..self.curve.estimate(reports) };
        let mut job = OldJob::unfitted(estimate.into(), (trials, reports), self.target, reports);
        // It was kept after any run of failures, even where next to none had been expected.
        let before = self.before.map(|curve| curve.estimate(reports));
        if let Some(belief) = before.filter(|belief| belief.rate(failed_at) > 0.1) {
            let former = Point { amount: failed_at, rate: belief.rate(failed_at) };
            job = job.down_since(Checkpoint { belief: belief.into(), age: reports }, former);
        }
        (job, fill)
    }
}

impl Curve2 {
    fn estimate(self, samples: f64) -> Estimate {
        let (products, pulls, cover_drift, [rate_drift, drift_error]) = self.record;
        let ([blocks, quick, slow], residuals) = self.noise;
        Estimate {
            sites: self.sites.map(|(mean, precision)| Site { mean, precision }),
            regression: Regression { products, pulls, cover_drift, rate_drift, drift_error },
            noise: Noise { blocks, residuals, quick, slow },
            samples,
            ..Estimate::through(Grid(self.knots), self.parts, self.share)
        }
    }
}

#[derive(Deserialize)]
struct Job1 {
    shape: Shape1,
    load: Load1,
    given: f64,
    samples: f64,
}

#[derive(Deserialize)]
struct Shape1 {
    grid: [f64; 32],
    rates: [f64; 32],
    /// The standard deviation of each rate's difference from that at the amount last held.
    spreads: [f64; 32],
}

#[derive(Deserialize)]
struct Load1 {
    present: f64,
    reports: f64,
}

impl Job1 {
    /// A job with the same curve, and a regression of one measurement at each of its knots.
    fn job(&self, share: f64) -> (OldJob<Old>, Fill) {
        let (trials, reports) = (self.load.present, self.load.reports);
        let fill = Fill { held: [self.given; GUESSES], trials, ..Fill::default() };
        let estimate = Estimate { samples: reports, ..self.estimate(share) };
        (OldJob::unfitted(estimate.into(), (trials, reports), self.given, reports), fill)
    }

    fn estimate(&self, share: f64) -> Estimate {
        if self.samples < BLOCK as f64 {
            return Estimate::new(Room { share, budget: 1.0 });
        }
        let Shape1 { grid, rates, spreads } = &self.shape;
        let mut kept: Vec<_> = (0..grid.len()).collect();
        while kept.len() > KNOTS {
            // How far the curve would move at a knot that is left out.
            let bend = |place: usize| {
                let [a, b, c] = [kept[place - 1], kept[place], kept[place + 1]];
                let along = (grid[b] - grid[a]) / (grid[c] - grid[a]);
                (rates[b] - rates[a] - along * (rates[c] - rates[a])).abs()
            };
            let straightest = (1..kept.len() - 1).min_by(|&a, &b| bend(a).total_cmp(&bend(b)));
            kept.remove(straightest.unwrap_or(1));
        }
        let knots = Grid(std::array::from_fn(|knot| grid[kept[knot]]));
        let mut below = 0.0;
        let parts = std::array::from_fn(|part| {
            let rate = kept.get(part).map_or(1.0, |&knot| rates[knot]);
            (rate - std::mem::replace(&mut below, rate)).max(0.0)
        });
        let mut estimate = Estimate::through(knots, parts, share);
        for knot in kept {
            // At the amount last held the spread is 0, though the rate is not known exactly.
            let precision = 1.0 / (square(spreads[knot]) + square(0.01));
            let cover = knots.cover(grid[knot]);
            for (row, column) in estimate.regression.products.iter_mut().zip(cover) {
                add_scaled(row, precision * column, &cover);
            }
            add_scaled(&mut estimate.regression.pulls, precision * rates[knot], &cover);
        }
        estimate.noise.blocks = (self.samples / BLOCK as f64).floor();
        estimate
    }
}
