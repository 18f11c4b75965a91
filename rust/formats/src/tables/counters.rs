//! Logs of running totals, as the counters of a server give them.

use super::table::ParsedTable;
use crate::{Interrupt, Result, ensure};

/// A counter's first total is a count like the others only if it started with the log. One that is
/// this many times the job's greatest difference was built up earlier, at amounts that are unknown.
const HISTORY: f64 = 3.0;

/// Where a table has its amounts, successes and trials.
#[derive(Clone, Copy)]
pub struct Counters {
    pub amounts: usize,
    pub successes: usize,
    pub trials: usize,
}

impl Counters {
    fn counts(self, table: &ParsedTable) -> [&[f64]; 2] {
        [self.successes, self.trials].map(|column| &table.columns[column].values[..])
    }
}

/// How a job's successes and trials moved from one of its rows to the next.
#[derive(Clone, Copy, PartialEq)]
enum Movement {
    None,
    Rise,
    /// A total fell, so the counters started again from 0.
    Reset,
    /// The successes rose by more than the trials, so the counters were not read together.
    Skew,
}

fn change([successes, trials]: [&[f64]; 2], before: usize, row: usize) -> (Movement, [f64; 2]) {
    /// Fractional totals, and so their differences, are rounded.
    const ROUNDING: f64 = 1e-12;
    let (gained, tried) = (successes[row] - successes[before], trials[row] - trials[before]);
    let change = if gained < 0.0 || tried < 0.0 {
        Movement::Reset
    } else if gained > tried + ROUNDING * trials[row] {
        Movement::Skew
    } else if tried > 0.0 {
        Movement::Rise
    } else {
        Movement::None
    };
    (change, [gained.min(tried), tried])
}

/// Refuses counts that look like running totals, and successes that look like rates. Where a few
/// rows may have risen by chance, it warns.
pub fn require_counts(
    table: &mut ParsedTable,
    counters: Counters,
    is_kept: &[bool],
    interrupt: &mut Interrupt,
) -> Result<()> {
    let [successes, trials] = counters.counts(table);
    let kept = || (0..is_kept.len()).filter(|&row| is_kept[row]);
    // For each job: its last row, how often its counts rose as totals do, and how often they moved.
    let mut seen = vec![(None, 0, 0); table.names.len()];
    for row in kept() {
        interrupt.advance(1)?;
        let (last, rises, moves) = &mut seen[table.jobs[row] as usize];
        let change = last
            .replace(row)
            .map_or(Movement::None, |before| change([successes, trials], before, row).0);
        *rises += usize::from(change == Movement::Rise);
        *moves += usize::from(change != Movement::None);
    }
    let are_rates = kept().all(|row| successes[row] <= 1.0)
        && kept().any(|row| successes[row].fract() > 0.0 && trials[row] >= 10.0);
    // Counts rise in half of their moves at most. Among many jobs, one needs more to stand out.
    let (rises, moves) = seen.iter().fold((0, 0), |sum, job| (sum.0 + job.1, sum.1 + job.2));
    let are_totals = (rises >= 8 && 10 * rises >= 9 * moves)
        || seen.iter().any(|&(_, rises, moves)| rises >= 12 && 10 * rises >= 9 * moves);
    let if_counts = "if they are counts, pass cumulative=False or --no-cumulative";
    let doubt = format!(
        "the successes and trials keep rising, as running totals do: for totals, pass \
         cumulative=True or --cumulative; {if_counts}"
    );
    ensure!(!are_totals, "{doubt}");
    ensure!(
        !are_rates,
        "the successes are fractions of 1, as rates are: for rates, multiply them by the trials; \
         {if_counts}"
    );
    if rises >= 3 && 4 * rises >= 3 * moves {
        table.warnings.push(format!("it is read as counts, but {doubt}"));
    }
    Ok(())
}

/// Turns each job's totals into the counts since its row before, and unmarks the rows with none.
pub fn take_differences(
    table: &mut ParsedTable,
    counters: Counters,
    is_kept: &mut [bool],
    interrupt: &mut Interrupt,
) -> Result<()> {
    let (rows, jobs) = (is_kept.len(), table.names.len());
    let misread = misread_rows(table, counters, is_kept, interrupt)?;
    misread.iter().for_each(|&row| is_kept[row] = false);
    if let Some(rows) = table.some_rows(misread.into_iter()) {
        table.warnings.push(format!(
            "skipped {rows} whose totals fall far below those before and after, as in a missed scrape"
        ));
    }
    let (amounts, [successes, trials]) =
        (&table.columns[counters.amounts].values, counters.counts(table));
    let mut counts = [Vec::with_capacity(rows), Vec::with_capacity(rows)];
    // For each job: its last row, the amounts of its missed scrapes since, and its most trials.
    let (mut last, mut missed, mut greatest) =
        (vec![None; jobs], vec![vec![]; jobs], vec![None; jobs]);
    let (mut starts, mut unclear, mut resets, mut rises) = (Vec::new(), Vec::new(), 0, 0);
    for row in 0..rows {
        interrupt.advance(1)?;
        counts[0].push(successes[row]);
        counts[1].push(trials[row]);
        let job = table.jobs[row] as usize;
        if !is_kept[row] {
            missed[job].extend(Some(amounts[row]).filter(|amount| !amount.is_nan()));
            continue;
        }
        let spans_amounts = missed[job].drain(..).any(|amount| amount != amounts[row]);
        match last[job].replace(row).map(|before| change([successes, trials], before, row)) {
            None => starts.push(row),
            Some((Movement::Reset, _)) => {
                resets += 1;
                starts.push(row);
            }
            Some((change, _)) if change == Movement::Skew || spans_amounts => unclear.push(row),
            Some((change, [gained, tried])) => {
                (counts[0][row], counts[1][row]) = (gained, tried);
                if change == Movement::Rise {
                    rises += 1;
                    greatest[job] = Some(tried.max(greatest[job].unwrap_or(0.0)));
                }
            }
        }
    }
    for row in starts {
        let usual = greatest[table.jobs[row] as usize];
        is_kept[row] = usual.is_none_or(|usual| trials[row] <= HISTORY * usual);
    }
    unclear.iter().for_each(|&row| is_kept[row] = false);
    if let Some(rows) = table.some_rows(unclear.into_iter()) {
        table.warnings.push(format!(
            "skipped {rows} whose counts span two amounts, or gain more successes than trials"
        ));
    }
    if resets >= 3 && 2 * resets > rises {
        table.warnings.push(format!(
            "the totals fall {resets} times, each taken as a reset: check that they are running \
             totals, with the oldest row first"
        ));
    }
    [table.columns[counters.successes].values, table.columns[counters.trials].values] = counts;
    Ok(())
}

/// The rows, in order, at which a job's counters were misread and did not restart.
fn misread_rows(
    table: &ParsedTable,
    counters: Counters,
    is_kept: &[bool],
    interrupt: &mut Interrupt,
) -> Result<Vec<usize>> {
    let mut rows_of = vec![Vec::new(); table.names.len()];
    for row in (0..is_kept.len()).filter(|&row| is_kept[row]) {
        interrupt.advance(1)?;
        rows_of[table.jobs[row] as usize].push(row);
    }
    let mut misread = Vec::new();
    for rows in rows_of {
        find_dips(counters.counts(table), &rows, &mut misread, interrupt)?;
    }
    misread.sort_unstable();
    Ok(misread)
}

/// Adds those of one job's `rows` after which its totals leap back to their old level. A counter
/// that has restarted climbs there by its usual steps.
fn find_dips(
    totals: [&[f64]; 2],
    rows: &[usize],
    misread: &mut Vec<usize>,
    interrupt: &mut Interrupt,
) -> Result<()> {
    /// A first reading of 0 was missed if the next is this many usual steps above it.
    const FIRST_LEAP: f64 = 30.0;
    let trials = totals[1];
    let steps = rows.windows(2).filter(|pair| trials[pair[0]] > 0.0);
    let mut rises: Vec<_> = steps.map(|pair| trials[pair[1]] - trials[pair[0]]).collect();
    rises.retain(|&rise| rise > 0.0);
    let usual = match rises.len() {
        0 => f64::INFINITY,
        count => *rises.select_nth_unstable_by((count - 1) / 2, f64::total_cmp).1,
    };
    let is_below = |row: usize, level: usize| change(totals, level, row).0 == Movement::Reset;
    // The rows that are believed so far, and the places among them of levels not yet regained.
    let (mut believed, mut levels) = (Vec::<usize>::new(), Vec::<usize>::new());
    for &row in rows {
        interrupt.advance(1)?;
        while let Some(place) = levels.pop_if(|&mut place| !is_below(row, believed[place])) {
            let (level, last) = (believed[place], believed[believed.len() - 1]);
            let is_leap = totals.iter().any(|total| total[level] - total[last] > HISTORY * usual);
            if is_leap || believed[place + 1..].iter().all(|&dip| trials[dip] == 0.0) {
                misread.extend(believed.drain(place + 1..));
            }
        }
        match believed.last() {
            Some(&last) if is_below(row, last) => levels.push(believed.len() - 1),
            Some(&last)
                if trials[last] == 0.0 && trials[row] > FIRST_LEAP * usual && levels.is_empty() =>
            {
                misread.extend(believed.drain(..).filter(|&first| trials[first] == 0.0));
            }
            _ => {}
        }
        believed.push(row);
    }
    Ok(())
}
