//! The saved form of the policy, and the migration of version 1.

use serde::{Deserialize, Serialize};

use super::belief::Site;
use super::curve::Curve;
use super::fill::{self, Fill, GUESSES, Guesses};
use super::grid::{Grid, KNOTS, Matrix, PARTS, Parts, add_scaled, square};
use super::job::{Job, MOST_WAITING, Traffic};
use super::record::{Noise, Record};
use super::tuning::BLOCK;
use super::{Curves, Stream};
use crate::learner::{Sample, parse_state};
use crate::{Result, ensure};

/// No run gives a larger number, and sums of products of such numbers stay finite.
const LARGEST: f64 = 1e70;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct State {
    jobs: Vec<JobState>,
    stream: Stream,
    step: u64,
    hold: u64,
    digest: u64,
    guess: usize,
    gulps: Guesses,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct JobState {
    curve: CurveState,
    before: Option<CurveState>,
    waiting: Vec<[f64; 3]>,
    fill: ([Guesses; 4], [f64; 3]),
    traffic: [f64; 7],
    target: f64,
    home: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct CurveState {
    knots: [f64; KNOTS],
    share: f64,
    parts: Parts,
    sites: [(f64, f64); PARTS],
    record: (Matrix, Parts, Parts, [f64; 2]),
    noise: ([f64; 3], [f64; 3]),
}

impl CurveState {
    fn new(&Curve { grid, share, parts, sites, ref record, ref noise }: &Curve) -> Self {
        let Record { products, pulls, cover_drift, rate_drift, drift_error } = *record;
        let record = (products, pulls, cover_drift, [rate_drift, drift_error]);
        let noise = ([noise.blocks, noise.quick, noise.slow], noise.residuals);
        let sites = sites.map(|site| (site.mean, site.precision));
        Self { knots: grid.0, share, parts, sites, record, noise }
    }

    fn curve(self) -> Result<Curve> {
        let Self { knots, share, parts, sites, record, noise } = self;
        let (products, pulls, cover_drift, [rate_drift, drift_error]) = record;
        let ([blocks, quick, slow], residuals) = noise;
        let is_possible = are_knots(&knots)
            && parts.iter().all(|part| (0.0..=1.0).contains(part))
            && sites.iter().all(|&(_, precision)| precision > 0.0);
        ensure!(is_possible && share > 1.0 / LARGEST && blocks >= 0.0, "a curve is impossible");
        let sites = sites.map(|(mean, precision)| Site { mean, precision });
        let record = Record { products, pulls, cover_drift, rate_drift, drift_error };
        let noise = Noise { blocks, residuals, quick, slow };
        Ok(Curve { grid: Grid(knots), share, parts, sites, record, noise })
    }
}

impl JobState {
    fn new(job: &Job) -> Self {
        let Fill { held, recent_held, held_squares, products, .. } = job.fill;
        let sums = [job.fill.recent_rate, job.fill.rate_squares, job.fill.samples];
        let Traffic { reports, silence, unreported, trials, failures, drought, .. } = job.traffic;
        let failed_at = job.traffic.failed_at;
        Self {
            curve: CurveState::new(&job.curve),
            before: job.before.as_deref().map(CurveState::new),
            waiting: job.waiting.iter().map(|s| [s.amount, s.successes, s.trials]).collect(),
            fill: ([held, recent_held, held_squares, products], sums),
            traffic: [reports, silence, unreported, trials, failures, drought, failed_at],
            target: job.target,
            home: job.home,
        }
    }

    fn job(self) -> Result<Job> {
        let Self { curve, before, waiting, fill, traffic, target, home } = self;
        let ([held, recent_held, held_squares, products], [recent_rate, rate_squares, samples]) =
            fill;
        let [reports, silence, unreported, trials, failures, drought, failed_at] = traffic;
        let is_possible = waiting.len() < MOST_WAITING
            && waiting
                .iter()
                .all(|&[_, won, trials]| trials > 0.0 && (0.0..=trials).contains(&won))
            && traffic.iter().chain(&held).chain(&[target, home]).all(|&number| number >= 0.0);
        ensure!(is_possible, "a job's reports are impossible");
        let sample = |[amount, successes, trials]: [f64; 3]| Sample::new(amount, successes, trials);
        Ok(Job {
            curve: curve.curve()?,
            before: before.map(CurveState::curve).transpose()?.map(Box::new),
            waiting: waiting.into_iter().map(sample).collect(),
            fill: Fill {
                held,
                recent_held,
                recent_rate,
                held_squares,
                products,
                rate_squares,
                samples,
            },
            traffic: Traffic { reports, silence, unreported, trials, failures, drought, failed_at },
            target,
            home,
        })
    }
}

fn are_knots(knots: &[f64]) -> bool {
    knots.first() == Some(&0.0) && knots.is_sorted_by(|a, b| a < b) && knots.last() >= Some(&1.0)
}

fn is_moderate(value: &serde_json::Value) -> bool {
    match value {
        serde_json::Value::Array(items) => items.iter().all(is_moderate),
        serde_json::Value::Object(fields) => fields.values().all(is_moderate),
        other => other.as_f64().is_none_or(|number| number.abs() < LARGEST),
    }
}

pub fn save(curves: &Curves) -> serde_json::Value {
    let Curves { stream, step, hold, digest, guess, gulps, .. } = *curves;
    let jobs = curves.jobs.iter().map(JobState::new).collect();
    serde_json::json!(State { jobs, stream, step, hold, digest, guess, gulps })
}

pub fn restore(state: serde_json::Value, version: u64, count: usize) -> Result<Curves> {
    ensure!(version == 1 || is_moderate(&state), "a number is impossibly large");
    let State { jobs, stream, step, hold, digest, guess, gulps } =
        if version == 1 { migrate(parse_state(state)?)? } else { parse_state(state)? };
    ensure!(jobs.len() == count, "it has {} curves for {count} jobs", jobs.len());
    ensure!(step < 1 << 62 && hold < 1 << 16, "its clock is impossible");
    ensure!(guess < GUESSES && gulps.iter().all(|&gulp| gulp > 0.0), "its filling is impossible");
    let jobs = jobs.into_iter().map(JobState::job).collect::<Result<_>>()?;
    Ok(Curves { jobs, stream, step, hold, digest, guess, gulps })
}

/// What is kept of version 1.
#[derive(Deserialize)]
struct OldState {
    jobs: Vec<OldJob>,
    stream: Stream,
    step: u64,
}

#[derive(Deserialize)]
struct OldJob {
    shape: OldShape,
    load: OldLoad,
    given: f64,
    samples: f64,
}

#[derive(Deserialize)]
struct OldShape {
    grid: [f64; 32],
    rates: [f64; 32],
    /// The standard deviation of each rate's difference from that at the amount last held.
    spreads: [f64; 32],
}

#[derive(Deserialize)]
struct OldLoad {
    present: f64,
    reports: f64,
}

fn migrate(OldState { jobs, stream, step }: OldState) -> Result<State> {
    let share = 1.0 / jobs.len() as f64;
    ensure!(jobs.iter().all(|old| are_knots(&old.shape.grid)), "a curve is impossible");
    let jobs = jobs.iter().map(|old| JobState::new(&old.job(share))).collect();
    Ok(State { jobs, stream, step, hold: 0, digest: 0, guess: fill::AT_ONCE, gulps: fill::gulps() })
}

impl OldJob {
    /// A job with the same curve, and a record of one measurement at each of its knots.
    fn job(&self, share: f64) -> Job {
        let mut job = Job::new(Curve::new(share));
        (job.traffic.trials, job.traffic.reports) = (self.load.present, self.load.reports);
        (job.target, job.home, job.fill.held) = (self.given, self.given, [self.given; GUESSES]);
        if self.samples < BLOCK as f64 {
            return job;
        }
        let OldShape { grid, rates, spreads } = &self.shape;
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
        job.curve = Curve::through(knots, parts, share);
        for knot in kept {
            // At the amount last held the spread is 0, though the rate is not known exactly.
            let precision = 1.0 / (square(spreads[knot]) + square(0.01));
            let cover = knots.cover(grid[knot]);
            for (row, column) in job.curve.record.products.iter_mut().zip(cover) {
                add_scaled(row, precision * column, &cover);
            }
            add_scaled(&mut job.curve.record.pulls, precision * rates[knot], &cover);
        }
        job.curve.noise.blocks = (self.samples / BLOCK as f64).floor();
        job
    }
}
