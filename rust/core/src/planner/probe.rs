//! Looks for a change for the better, which does not show by itself.
//!
//! A job that has recovered gets nothing to succeed with, and one that needs less succeeds as
//! before. So from time to time a job is credited with a rate that its belief denies, until Wald's
//! sequential test settles the matter. The waits grow with age, so the cost is logarithmic.

use serde::{Deserialize, Serialize};

use super::belief::Forecast;
use crate::ablation::is_on;
use crate::learner::Sample;
use crate::solve::polyline;

/// The log odds at which a probe is given up, and at which it proves a change.
const REFUTED: f64 = 1.2;
const PROVED: f64 = 8.0;
/// A rate must be this far above the belief to be worth testing.
const LEAST_GAIN: f64 = 0.03;
/// The wait for the next probe, as a share of the job's age and steps besides: for the end of an
/// outage, for a return after another fall, for a higher rate with more, and for the same with less.
const OUTAGE_WAIT: (f64, f64) = (0.07, 1.0);
const RETURN_WAIT: (f64, f64) = (0.3, 4.0);
const MORE_WAIT: (f64, f64) = (0.7, 50.0);
const LESS_WAIT: (f64, f64) = (1.5, 1000.0);
/// The same for a job that is well under its target.
const CAP_WAIT: (f64, f64) = (1.5, 60.0);
/// A job with a rate under this is tried with more, for the rate that follows.
const STARVED: f64 = 0.1;
const RECOVERED: f64 = 0.9;
/// Any other job that is under its target is tried for this much more.
const MORE_GAIN: f64 = 0.15;
/// The factor on an amount that may be more than enough, or that the split passed over.
const CUT: f64 = 0.7;

/// A guess that a job has `rate` from `amount` up.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Guess {
    pub amount: f64,
    pub rate: f64,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    /// The split may take the guess or leave it.
    Offer,
    /// If the split passes it over, a smaller amount is tried.
    Shrinking,
    /// The job gets no more. One that is under its target would never try less otherwise, and so not
    /// find that it has levelled off.
    Cap,
}

/// How a job stands at the start of a step.
pub struct Condition {
    pub age: f64,
    /// Its present amount, and the most to try.
    pub amount: f64,
    pub most: f64,
    pub target: Option<f64>,
    pub is_down: bool,
    /// Whether its belief forgets, and so comes to explore again by itself.
    pub forgets: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Probe {
    guess: Guess,
    kind: Kind,
    log_odds: f64,
    /// The steps for which it may be played before more is heard. Each sample that tests it earns two, so late
    /// outcomes do not make a false guess cost more.
    credit: f64,
    in_play: bool,
    /// The age at which it is given up. Amounts that are overridden may never put it to the test.
    expiry: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Prober {
    probe: Option<Probe>,
    /// What the job did before it last fell.
    former: Option<Guess>,
    /// The ages at which each kind of probe last began.
    last_return: f64,
    last_more: f64,
    last_less: f64,
    last_cap: f64,
}

impl Prober {
    pub fn new(age: f64, former: Option<Guess>) -> Self {
        Self {
            probe: None,
            former,
            last_return: age,
            last_more: age,
            last_less: age,
            last_cap: age,
        }
    }

    pub fn former(&self) -> Option<Guess> {
        self.former
    }

    /// The guess to plan with. It changes only when a step starts or its split is settled.
    #[inline]
    pub fn guess(&self) -> Option<Guess> {
        self.probe.filter(|probe| probe.in_play).map(|probe| probe.guess)
    }

    pub fn is_cap(&self) -> bool {
        self.probe.is_some_and(|probe| probe.kind == Kind::Cap)
    }

    pub fn has_proved_a_change(&self) -> bool {
        self.probe.is_some_and(|probe| probe.log_odds > PROVED)
    }

    /// Ends, pauses or begins a probe.
    #[inline]
    pub fn start_step(&mut self, job: &Condition, forecasts: &[Forecast]) {
        let Condition { age, amount, .. } = *job;
        let is_due = |last: &mut f64, (share, steps): (f64, f64)| {
            let is_due = age > *last + share * *last + steps;
            *last = if is_due { age } else { *last };
            is_due
        };
        let rate = || polyline::at(forecasts, amount).mean;
        let return_wait = if job.is_down { OUTAGE_WAIT } else { RETURN_WAIT };
        if let Some(probe) = &mut self.probe {
            (probe.in_play, probe.credit) = (probe.credit >= 1.0, (probe.credit - 1.0).max(0.0));
            self.probe.take_if(|probe| probe.log_odds < -REFUTED || age > probe.expiry);
        } else if let Some(former) = self.former
            && is_due(&mut self.last_return, return_wait)
        {
            self.begin(former, Kind::Offer, age, is_on("probes for a return"));
        } else if (!job.forgets || job.target.is_some()) && is_due(&mut self.last_more, MORE_WAIT) {
            let (rate, amount) = (rate(), job.most);
            let guessed = if rate < STARVED { RECOVERED } else { rate + MORE_GAIN };
            let is_short = rate < job.target.map_or(STARVED, |target| target - LEAST_GAIN);
            self.begin(
                Guess { amount, rate: guessed.min(1.0) },
                Kind::Shrinking,
                age,
                is_short && is_on("probes with more"),
            );
        } else if let Some(target) = job.target
            && is_due(&mut self.last_cap, CAP_WAIT)
        {
            let is_short = rate() < target - MORE_GAIN && is_on("probes with a cap");
            self.begin(
                Guess { amount: CUT * CUT * amount, rate: rate() },
                Kind::Cap,
                age,
                is_short,
            );
        } else if !job.forgets && is_due(&mut self.last_less, LESS_WAIT) {
            self.begin(
                Guess { amount: CUT * amount, rate: rate() },
                Kind::Offer,
                age,
                is_on("probes with less"),
            );
        }
        let is_believed = |guess: Guess| !guess.beats(polyline::at(forecasts, guess.amount));
        self.probe.take_if(|probe| probe.kind != Kind::Shrinking && is_believed(probe.guess));
    }

    fn begin(&mut self, guess: Guess, kind: Kind, age: f64, is_wanted: bool) {
        let (log_odds, credit, expiry) = (0.0, 0.0, 1.25 * age + 100.0);
        self.probe =
            is_wanted.then_some(Probe { guess, kind, log_odds, credit, in_play: true, expiry });
    }

    /// Ends a probe that `amount` would not test. One that may shrink asks for less in the next step.
    pub fn settle(&mut self, amount: f64, forecasts: &[Forecast], uniform: f64) {
        let Some(probe) = self.probe.as_mut().filter(|probe| probe.in_play) else { return };
        if probe.guess.covers(amount) {
            self.probe.take_if(|probe| !probe.guess.beats(polyline::at(forecasts, amount)));
        } else {
            probe.guess.amount *= CUT + (0.95 - CUT) * uniform;
            probe.credit = 1.0;
            let least = amount.max(1e-3 * forecasts[forecasts.len() - 1].amount);
            self.probe.take_if(|probe| probe.kind != Kind::Shrinking || probe.guess.amount < least);
        }
    }

    #[inline]
    pub fn observe(&mut self, sample: Sample, forecasts: &[Forecast]) {
        let Some(probe) = &mut self.probe else { return };
        if probe.guess.covers(sample.amount) && !forecasts.is_empty() {
            let moderate = |rate: f64| rate.clamp(0.01, 0.99);
            let believed = moderate(polyline::at(forecasts, sample.amount).mean);
            let guessed = moderate(probe.guess.rate).max(believed);
            let rate = sample.successes / sample.trials;
            let each = rate * libm::log(guessed / believed)
                + (1.0 - rate) * libm::log((1.0 - guessed) / (1.0 - believed));
            // The trials of one step may all share one fate, so no one step is proof.
            probe.log_odds += (sample.trials * each).min(0.6 * PROVED);
            probe.credit += if guessed > believed + LEAST_GAIN { 2.0 } else { 0.0 };
        }
    }
}

impl Guess {
    fn covers(&self, amount: f64) -> bool {
        amount >= 0.999 * self.amount
    }

    fn beats(&self, believed: Forecast) -> bool {
        self.rate.min(0.99) > believed.mean + LEAST_GAIN
    }
}
