//! Every tuned constant of the policy.
//!
//! Most were fitted together by random search, on mixes of seven real traces, on synthetic traces
//! and on known curves. A loss to the equal split counted several times as much as a gain.
//! Rates are from 0 to 1, amounts are shares of the budget, and a slope is
//! a rise in rate for each factor of e in the amount.

// Time

/// The steps that are averaged into one block. More would blur a move, and fewer cost time.
pub const BLOCK: usize = 4;
/// Samples are sorted before that if their amounts travel more than this many times their range.
pub const SWINGS: f64 = 2.5;
/// The first steps between reviews, on average. A shorter visit is over before it shows.
pub const HOLD: f64 = 12.0;
/// The steps added to a hold for each step of age, as reviews take time and bring ever less news.
pub const HOLD_GROWTH: f64 = 0.002;
/// The age at which holds stop growing, so that a change is still met in good time.
pub const OLDEST: f64 = 20000.0;

// The prior of a curve

/// The usual slope at the rate h is this times h (1 - h), as on a logistic curve.
pub const SLOPE: f64 = 0.3;
/// Lets a curve rise from a rate of 0.
pub const LEAST_SLOPE: f64 = 0.0013;
/// The rise that nearby cells must show before they count as much as the usual slope.
pub const POOLING: f64 = 0.022;
/// How much less a cell counts for each further cell between.
pub const POOL_DECAY: f64 = 0.11;
/// A cell counts as at most this many usual rises, so that a cliff does not pass for a slope.
pub const POOLED_MOST: f64 = 4.0;
/// A steep cell makes those beside it likely to be steep, which draws a job up a ramp.
pub const CARRY: f64 = 0.47;
/// The chance of a cliff for each factor of e in the amount.
pub const CLIFF_CHANCE: f64 = 0.042;
/// A cliff's mean height, as a part of what still fails.
pub const CLIFF_SIZE: f64 = 0.22;
/// The chance that a job succeeds with nothing, which no cache does.
pub const LEVEL_CHANCE: f64 = 0.086;

// Noise, in variances of one trial

/// The noise of a block beyond that of independent trials, and its drift, until they are measured.
pub const FIRST_WHITE: f64 = 0.012;
pub const FIRST_DRIFT: f64 = 0.025;
/// After this many blocks, those guesses count for a quarter.
pub const NOISE_PRIOR: f64 = 4.1;
/// The blocks over which noise is measured: enough to hold several phases of a workload.
pub const NOISE_SPAN: f64 = 280.0;
/// The weight of a block in the running mean that shows drift.
pub const SMOOTHING: f64 = 0.1;
/// The part of the drift that dies away in a block.
pub const REVERSION: f64 = 0.06;
/// Keeps a block of very many trials from being taken as exact.
pub const LEAST_WHITE: f64 = 1e-05;
/// Added to the variance of a trial, as a rate near 0 or 1 can still drift.
pub const LEAST_VARIANCE: f64 = 0.013;

// Forgetting

/// The regression lasts for this many times its age, so the first, cold blocks fade soonest.
pub const MEMORY: f64 = 4.2;
/// The most blocks that it lasts for, so that a slow change is followed.
pub const LONGEST_MEMORY: f64 = 4000.0;
/// A squared drift of this many times the usual is taken for a change in the curve.
pub const SURPRISE: f64 = 9.6;
/// How much of the regression fades in a block, for each multiple beyond that.
pub const SURPRISE_FADE: f64 = 0.013;
/// When noise proves greater than was thought, the regression fades by this power of the ratio.
pub const REWEIGH: f64 = 0.41;

// Knots

/// A cell that rises by this much is halved.
pub const STEEP: f64 = 0.14;
/// No cell is halved below this part of its amount, as the room to be saved is too small.
pub const FINEST_CELL: f64 = 0.03;
/// Drift lasts, so it adds to the error of a mean as this many blocks of white noise would.
pub const DRIFT_BLOCKS: f64 = 10.0;
/// The grid is laid out again when the equal share or the budget has changed by this factor.
pub const GRID_SLACK: f64 = 8.0;
/// Each fit starts from the last, so only the first needs more than one sweep.
pub const FIRST_SWEEPS: usize = 6;
/// A factor just over 1, which keeps a number off a knot, or a difference from 1 off 0.
pub const NUDGE: f64 = 1.01;

// Exploring

/// The steps for which a far cliff would pay, times its chance, at first.
pub const LEAST_FUTURE: f64 = 4.2;
/// What is added to that for each step of age.
pub const FUTURE: f64 = 0.008;
/// In a cache whose hit ratio is above the first of these, all keys of a tenant may nearly fit. The
/// excess, times the second and the lead over the equal split, then multiplies the search for cliffs.
pub const ROOMY: f64 = 0.8;
pub const NEARLY_FITS: f64 = 700.0;
/// The failure rate below which a cliff grows no likelier.
pub const NEARLY_ALL: f64 = 0.04;
/// How much likelier a cliff is for a job that nearly always fails, as a loop of keys does, and for one
/// that has no successes at all.
pub const LOW_RATE_BOOST: f64 = 4.0;
pub const LOOP_BOOST: f64 = 75.0;
/// The rate that a new job is credited with at an equal share. It outbids any curve.
pub const NEW_WORTH: f64 = 1e6;
/// Scales the steps that it takes to tell a cliff from noise.
pub const TELL: f64 = 4.0;
/// How fast samples from both sides of a cell rule out a cliff in it.
pub const RULE_OUT: f64 = 0.08;
/// Leaving the equal share must pay this part of the price of room, so that near ties stay put.
pub const PULL: f64 = 0.75;
/// How fast a lead over the equal split, as a share of its worth, weakens that pull.
pub const LEAD_RELIEF: f64 = 90.0;
/// The pull fades below this rate of all jobs together, where gains are small beside the noise.
pub const RARE: f64 = 0.2;
/// A job that has nearly all the trials is tried with less, unless its rate would be lower there
/// by this many standard deviations.
pub const DOMINANT_DOUBT: f64 = 4.0;
/// The doubt is scaled by this power of its part of the trials, so it is slight under four fifths.
pub const DOMINANCE: f64 = 16.0;

/// The part of the budget that is taken away to find its price.
pub const PRICED: f64 = 0.082;

// Filling

/// A growing job gets this many times the room that it would fill in a bad step.
pub const HEADROOM: f64 = 1.05;
/// The largest guess at the part of the budget that one failure fills.
pub const LARGEST_FILL_RATE: f64 = 0.01;
/// The ratio of one guess to the next. Fourteen of them span six powers of ten.
pub const FILL_RATE_RATIO: f64 = 3.0;
/// A guess under which the budget would take more steps than this to fill is left out.
pub const SLOWEST_FILL: f64 = 2000.0;
/// Jobs whose trials of one step could fill this many budgets are not taken for a cache's tenants.
pub const FASTEST_FILL: f64 = 10.0;
/// The score by which a guess must beat "at once", so that chance does not pick one.
pub const HEAD_START: f64 = 15.0;
/// The factor that favours one unit a failure, which is exact for a cache of entries.
pub const UNIT_FAVOUR: f64 = 2.0;
/// The steps over which guesses are scored.
pub const FILL_RATE_MEMORY: f64 = 2000.0;
/// The steps of the means from which changes in the rate are taken. Drift is small over so few.
pub const RECENT: f64 = 4.0;
/// A scan through new keys is a run of misses that no amount would have prevented. So in a cache
/// this many steps without a hit count as one sign that a tenant is down.
pub const SCAN: f64 = 20.0;
