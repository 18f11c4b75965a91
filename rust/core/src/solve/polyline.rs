//! Straight lines between points at rising amounts, flat before the first and after the last.

/// A point of a polyline.
pub trait Point: Copy {
    fn amount(&self) -> f64;

    /// The point at `amount` whose other fields are `mix` of the two points' own.
    fn blend(&self, next: &Self, amount: f64, mix: impl Fn(f64, f64) -> f64) -> Self;
}

/// The point at `amount`. There must be at least one.
#[inline]
pub fn at<P: Point>(points: &[P], amount: f64) -> P {
    let next = points.partition_point(|point| point.amount() <= amount);
    between(&points[next.max(1) - 1], &points[next.min(points.len() - 1)], amount)
}

/// The point at `amount` on the line between two, or level with `low` if they are the same.
#[inline]
pub fn between<P: Point>(low: &P, high: &P, amount: f64) -> P {
    let length = high.amount() - low.amount();
    let along = if length > 0.0 { (amount - low.amount()) / length } else { 0.0 };
    low.blend(high, amount, |low, high| low + along * (high - low))
}

/// Gives the place of the point at `amount`, which is added if there is none.
pub fn insert<P: Point>(points: &mut Vec<P>, amount: f64) -> usize {
    let place = points.partition_point(|point| point.amount() < amount);
    if points.get(place).is_none_or(|next| next.amount() > amount) {
        points.insert(place, at(points, amount));
    }
    place
}

/// The least amount at which `height`, which never falls, reaches `level`.
#[inline]
pub fn reach<P: Point>(points: &[P], height: impl Fn(&P) -> f64, level: f64) -> Option<f64> {
    let next = points.partition_point(|point| height(point) < level);
    let high = points.get(next)?;
    let Some(low) = points[..next].last() else { return Some(high.amount()) };
    let short = (height(high) - level) / (height(high) - height(low));
    Some(high.amount() - short * (high.amount() - low.amount()))
}
