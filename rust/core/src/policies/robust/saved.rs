//! The saved form of the policy. What follows from these numbers is worked out again, to the bit.

use serde::{Deserialize, Serialize};

use super::Robust;
use super::belief::{Belief, CURVES, Dice, Draw};
use super::curve::{Amount, Curve, MAX_PARTS, Part, Prior};
use super::drought::Drought;
use super::hope::Hope;
use super::job::{Former, Job};
use super::noise::Noise;
use super::offers::{Bid, Terms};
use super::spell::{Odds, Spell};
use super::tally::{Bin, MAX_BINS, Tally};
use crate::planner::knapsack::Offer;
use crate::random::Stream;
use crate::{Error, Result, ensure};

/// No count or amount comes near this, and products of a few of them stay finite.
const HUGE: f64 = 1e40;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct State {
    stream: Stream,
    position: u64,
    step: u64,
    next_review: u64,
    jobs: Vec<SavedJob>,
}

/// Amount, successes and failures.
type SavedBin = [f64; 3];
/// What a success adds, what a failure adds, and the sum so far.
type SavedOdds = [f64; 3];

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SavedJob {
    centre: f64,
    tilts: Vec<f64>,
    belief: SavedBelief,
    /// With its amount and its age.
    former: Option<(SavedBelief, f64, f64)>,
    calm: (Vec<SavedBin>, f64),
    /// The tally before it; its failures and surprise; and the failures that were last taken back.
    drought: (Vec<SavedBin>, [f64; 3]),
    /// Mean trials, samples, correlation and comparisons.
    noise: [f64; 4],
    /// Amount, successes, failures, samples, the trials that are enough, and the alarms' threshold.
    spell: [f64; 6],
    alarms: [SavedOdds; 2],
    /// Now, and at the last fit.
    ages: [f64; 2],
    hoped: [f64; 3],
    drifts: [f64; 2],
    hope: Option<SavedHope>,

    heard: bool,
    given: f64,
    stale: bool,
    /// Minimum, unit and trials.
    terms: [f64; 3],
    value: f64,
    idle: bool,
    /// Amounts, each with the rate that is planned with.
    rates: Vec<[f64; 2]>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SavedHope {
    amount: f64,
    rate: f64,
    odds: SavedOdds,
    most: f64,
    of_return: bool,
    credit: f64,
    in_play: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SavedBelief {
    bins: Vec<SavedBin>,
    /// The shape, level and ln scale of each part; the prior density; and the misfit.
    curves: Vec<(Vec<[f64; 3]>, f64, f64)>,
}

impl State {
    pub fn of(robust: &Robust) -> Self {
        let Robust { dice: Dice { stream, position }, step, next_review, .. } = *robust;
        let jobs = robust.jobs.iter().zip(&robust.bids).map(|(job, bid)| SavedJob::of(job, bid));
        Self { stream, position, step, next_review, jobs: jobs.collect() }
    }

    pub fn resume(self, count: usize) -> Result<Robust> {
        let Self { stream, position, step, next_review, jobs } = self;
        ensure!(jobs.len() == count, "it has {} beliefs for {count} jobs", jobs.len());
        ensure!(step < 1 << 62 && next_review <= 2 * step + 1, "its clock is impossible");
        let jobs: Option<(Vec<_>, Vec<_>)> = jobs.into_iter().map(SavedJob::resume).collect();
        let (jobs, bids) = jobs.ok_or_else(|| Error::invalid("a job's belief is impossible"))?;
        let active = || jobs.iter().zip(&bids).filter(|(_, bid): &(&Job, &Bid)| !bid.idle);
        let fits = active().map(|(job, _)| job.given).sum::<f64>() <= 1.0 + 1e-11
            && active().all(|(job, bid)| job.given >= bid.terms.minimum);
        ensure!(fits || jobs.iter().any(|job| job.stale), "its split does not fit the budget");
        Ok(Robust::assemble(jobs, bids, Dice { stream, position }, step, next_review))
    }
}

impl SavedJob {
    fn of(job: &Job, bid: &Bid) -> Self {
        let Job { noise, spell, drought, .. } = job;
        let odds = |odds: Odds| [odds.on_success, odds.on_failure, odds.score];
        let Spell { amount, successes, failures, samples, enough, alarms, threshold } = *spell;
        Self {
            centre: job.prior.centre,
            tilts: job.prior.tilts.to_vec(),
            belief: SavedBelief::of(&job.belief),
            former: job
                .former
                .as_ref()
                .map(|own| (SavedBelief::of(&own.belief), own.amount, own.age)),
            calm: (save_tally(&job.calm.0), job.calm.1),
            drought: (
                save_tally(&drought.before),
                [drought.failures, drought.surprise, drought.excused],
            ),
            noise: [noise.trials, noise.samples, noise.correlation, noise.comparisons],
            spell: [amount, successes, failures, samples, enough, threshold],
            alarms: alarms.map(odds),
            ages: [job.age, job.fitted],
            hoped: job.hoped,
            drifts: job.drifts,
            hope: job.hope.map(|own| {
                let Hope { amount, rate, most, of_return, credit, in_play, .. } = own;
                SavedHope { amount, rate, odds: odds(own.odds), most, of_return, credit, in_play }
            }),
            heard: job.heard,
            given: job.given,
            stale: job.stale,
            terms: [bid.terms.minimum, bid.terms.unit, bid.trials],
            value: bid.value,
            idle: bid.idle,
            rates: bid.rates.iter().map(|offer| [offer.amount, offer.worth]).collect(),
        }
    }

    fn resume(self) -> Option<(Job, Bid)> {
        let Self { drifts, heard, given, stale, value, idle, .. } = self;
        let [trials, samples, correlation, comparisons] = within(self.noise, HUGE)?;
        let noise = Noise { trials, samples, correlation, comparisons };
        let [amount, successes, failures, samples, enough, threshold] = within(self.spell, HUGE)?;
        let alarms = [resume_odds(self.alarms[0])?, resume_odds(self.alarms[1])?];
        let spell = Spell { amount, successes, failures, samples, enough, alarms, threshold };
        let [failures, surprise, excused] = within(self.drought.1, HUGE)?;
        let drought =
            Drought { failures, before: resume_tally(self.drought.0)?, surprise, excused };
        let [age, fitted] = within(self.ages, HUGE)?;
        let former = match self.former {
            Some((belief, amount, age)) => {
                let [amount, age] = within([amount, age], HUGE)?;
                Some(Former { belief: belief.resume()?, amount, age })
            }
            None => None,
        };
        let hope = match self.hope {
            Some(SavedHope { amount, rate, odds, most, of_return, credit, in_play }) => {
                within([amount, rate, most, credit / HUGE], 1.0 + 1e-9)?;
                let odds = resume_odds(odds)?;
                Some(Hope { amount, rate, odds, most, of_return, credit, in_play })
            }
            None => None,
        };
        let tilts = within(self.tilts.try_into().ok()?, 1e3)?;
        let prior = Prior { centre: self.centre, tilts };
        within([self.centre.abs()], 200.0)?;
        within([correlation, given], 1.0 + 1e-11)?;
        within([drifts[0], drifts[1], self.calm.1], HUGE)?;

        let [minimum, unit, trials] = within(self.terms, HUGE)?;
        let offer = |pair| within(pair, 1.0 + 1e-9).map(|[amount, worth]| Offer { amount, worth });
        let rates: Vec<_> = self.rates.into_iter().map(offer).collect::<Option<_>>()?;
        let rise = rates.is_sorted_by(|a, b| a.amount < b.amount && a.worth <= b.worth);
        let terms = Terms { minimum, unit };
        let sound = rise
            && rates.first()?.amount == terms.allowed(0.0)
            && value >= 0.0
            && tilts.iter().all(|&tilt| tilt > 1e-3)
            && (spell.samples == 0.0 || spell.successes + spell.failures > 0.0);
        let job = Job {
            prior,
            belief: self.belief.resume()?,
            noise,
            spell,
            drought,
            age,
            fitted,
            drifts,
            calm: (resume_tally(self.calm.0)?, self.calm.1),
            former,
            hope,
            hoped: within(self.hoped, HUGE)?,
            heard,
            given,
            stale,
        };
        sound.then_some((job, Bid { terms, rates, value, trials, idle, if_equal: None }))
    }
}

impl SavedBelief {
    fn of(belief: &Belief) -> Self {
        let curve = |draw: &Draw| {
            let parts = draw.curve.parts().iter().map(|own| [own.shape, own.level, own.ln_scale]);
            (parts.collect(), draw.density, draw.misfit)
        };
        Self { bins: save_tally(&belief.tally), curves: belief.draws.iter().map(curve).collect() }
    }

    fn resume(self) -> Option<Belief> {
        let draw = |(parts, density, misfit): (Vec<[f64; 3]>, f64, f64)| {
            let part = |at: usize| {
                let [shape, level, ln_scale] = *parts.get(at).or(parts.first())?;
                within([shape, level, ln_scale.abs() / 200.0], 1.0)?;
                Some(Part::new(shape, level, ln_scale))
            };
            let slots = (0..MAX_PARTS).map(part).collect::<Option<Vec<_>>>()?.try_into().ok()?;
            let sound = parts.len() <= MAX_PARTS && (1e-200..HUGE).contains(&density);
            let curve = Curve { slots, count: parts.len() };
            (sound && misfit.abs() < HUGE).then_some(Draw { curve, density, misfit })
        };
        let draws: Vec<_> = self.curves.into_iter().map(draw).collect::<Option<_>>()?;
        (draws.len() == CURVES).then_some(Belief { tally: resume_tally(self.bins)?, draws })
    }
}

fn save_tally(tally: &Tally) -> Vec<SavedBin> {
    tally.0.iter().map(|bin| [bin.amount.share, bin.successes, bin.failures]).collect()
}

fn resume_tally(bins: Vec<SavedBin>) -> Option<Tally> {
    let bin = |numbers| {
        let [amount, successes, failures] = within(numbers, HUGE)?;
        (successes + failures > 0.0).then(|| Bin::new(Amount::new(amount), successes, failures))
    };
    let bins: Vec<_> = bins.into_iter().map(bin).collect::<Option<_>>()?;
    (bins.len() <= MAX_BINS).then_some(Tally(bins))
}

fn resume_odds(numbers: SavedOdds) -> Option<Odds> {
    let [on_success, on_failure, score] = numbers;
    within(numbers.map(f64::abs), HUGE).map(|_| Odds { on_success, on_failure, score })
}

/// The numbers, if all lie from 0 to `most`.
fn within<const N: usize>(numbers: [f64; N], most: f64) -> Option<[f64; N]> {
    numbers.iter().all(|number| (0.0..=most).contains(number)).then_some(numbers)
}
