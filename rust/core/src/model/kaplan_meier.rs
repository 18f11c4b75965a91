//! The distribution of a need from runs of which some were stopped (Kaplan and Meier, 1958).

/// The runs that ended at one amount. Their counts may be weights.
#[derive(Clone, Copy)]
pub struct Ends {
    pub amount: f64,
    /// Those that needed exactly this amount.
    pub events: f64,
    /// Those that needed more.
    pub censored: f64,
}

/// An amount at which the estimate rises.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rise {
    pub amount: f64,
    /// The runs that got so far.
    pub at_risk: f64,
    pub events: f64,
    /// The chance to need at most this amount: 1 minus the survival.
    pub rate: f64,
}

/// `ends` rise in amount. `runs` counts them, and any runs that would never have ended.
pub fn rises(ends: impl IntoIterator<Item = Ends>, runs: f64) -> impl Iterator<Item = Rise> {
    // The usual product cancels between two censored runs. Cancelling it here keeps the rates of
    // complete data exact, so that 9 of 10 meet a target of 0.9.
    let (mut base, mut remaining, mut met) = (0.0, runs, 0.0);
    ends.into_iter().filter_map(move |Ends { amount, events, censored }| {
        let at_risk = remaining - met;
        met += events;
        let rate =
            if met > 0.0 { f64::min(base + (1.0 - base) * (met / remaining), 1.0) } else { base };
        if censored > 0.0 {
            (base, remaining, met) = (rate, at_risk - events - censored, 0.0);
        }
        (events > 0.0).then_some(Rise { amount, at_risk, events, rate })
    })
}
