//! The cost against the iteration, as inline SVG.

use super::markup::number;

// The edges of the plotted area in the picture.
const LEFT: f64 = 90.0;
const RIGHT: f64 = 690.0;
const TOP: f64 = 15.0;
const BOTTOM: f64 = 275.0;
/// About the most points that are drawn.
const MOST_POINTS: usize = 2000;

/// A range of values, on a logarithmic scale if they are positive and far apart.
struct Scale {
    low: f64,
    high: f64,
    logarithmic: bool,
}

impl Scale {
    fn new(values: impl Iterator<Item = f64> + Clone, may_be_logarithmic: bool) -> Self {
        let low = values.clone().fold(f64::INFINITY, f64::min);
        let high = values.fold(f64::NEG_INFINITY, f64::max);
        // Labels have five digits, and so would not tell closer values apart.
        let least_span = if high == 0.0 { 1.0 } else { 1e-3 * high.abs() };
        let logarithmic = may_be_logarithmic && low > 0.0 && high > 5.0 * low;
        Self { low, high: high.max(low + least_span), logarithmic }
    }

    /// Where a value lies between the edges `from` and `to`.
    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        let [value, low, high] =
            [value, self.low, self.high].map(|x| if self.logarithmic { x.ln() } else { x });
        from + (to - from) * (value - low) / (high - low)
    }

    /// A handful of round values within the range.
    fn ticks(&self) -> Vec<f64> {
        let multiples = |low: f64, high: f64, step: f64| {
            ((low / step).ceil() as i64..=(high / step).floor() as i64)
                .map(move |n| n as f64 * step)
        };
        if self.logarithmic {
            let (low, high) = (self.low.log10(), self.high.log10());
            let within: &[f64] = if high - low < 3.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let decades = multiples(low.floor(), high, ((high - low) / 6.0).ceil());
            let ticks = decades.flat_map(|n| within.iter().map(move |m| m * 10_f64.powf(n)));
            return ticks.filter(|tick| (self.low..=self.high).contains(tick)).collect();
        }
        let rough = (self.high - self.low) / 7.0;
        let power = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|m| m * power >= rough).unwrap_or(10.0) * power;
        multiples(self.low, self.high, step).collect()
    }
}

/// A sentence on where the run ended, and the plot. `history` has iteration, seconds and cost.
pub(super) fn convergence(history: &[(usize, f64, f64)]) -> String {
    let finite = history.iter().filter(|(.., cost)| cost.is_finite());
    let Some(&(last, seconds, cost)) = finite.clone().next_back() else {
        return "<p>No iterations were run.</p>".into();
    };
    let across = Scale::new(finite.clone().map(|point| point.0 as f64).chain([0.0]), false);
    let up = Scale::new(finite.clone().map(|point| point.2), true);
    let x = |iteration| across.place(iteration, LEFT, RIGHT);
    let y = |cost| up.place(cost, BOTTOM, TOP);

    let mut marks = String::new();
    for tick in across.ticks().into_iter().filter(|tick| tick.fract() == 0.0) {
        let (x, below) = (x(tick), BOTTOM + 18.0);
        marks += &format!(
            r#"<path d="M{x:.1} {TOP}V{BOTTOM}"/><text x="{x:.1}" y="{below}">{tick}</text>"#
        );
    }
    for tick in up.ticks() {
        let (y, beside, label) = (y(tick), LEFT - 8.0, number(tick));
        marks += &format!(
            r#"<path d="M{LEFT} {y:.1}H{RIGHT}"/><text class="cost" x="{beside}" y="{y:.1}">{label}</text>"#
        );
    }
    let thinned = finite.step_by(history.len().div_ceil(MOST_POINTS));
    let points: String =
        thinned.map(|&(n, _, cost)| format!("{:.1},{:.1} ", x(n as f64), y(cost))).collect();
    let (end_x, end_y, cost) = (x(last as f64), y(cost), number(cost));
    let scale = if up.logarithmic { ", on a logarithmic scale" } else { "" };
    format!(
        r#"<p>The cost was {cost} after {last} iterations and {seconds:.1} s.</p>
<svg viewBox="0 0 720 320" role="img" aria-label="Cost against iteration">
{marks}
<polyline points="{points}"/><circle cx="{end_x:.1}" cy="{end_y:.1}" r="3"/>
<text x="390" y="315">Cost against iteration{scale}</text>
</svg>"#
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round() {
        let ticks = |low, high| Scale::new([low, high].into_iter(), true).ticks();
        assert_eq!(ticks(0.0, 200.0), [0.0, 50.0, 100.0, 150.0, 200.0]);
        assert_eq!(ticks(3.0, 130.0), [5.0, 10.0, 20.0, 50.0, 100.0]);
        assert_eq!(ticks(120.0, 900.0), [200.0, 500.0]);
        assert_eq!(ticks(0.5, 2e4), [1.0, 10.0, 100.0, 1e3, 1e4]);
    }

    #[test]
    fn any_history_gives_finite_coordinates() {
        for costs in [&[][..], &[0.0], &[5.0, 5.0], &[1e-300, f64::NAN, 1e300], &[7.0, 0.0]] {
            let history: Vec<_> =
                costs.iter().enumerate().map(|(n, &cost)| (n, 0.0, cost)).collect();
            let html = convergence(&history);
            assert!(!html.contains("NaN") && !html.contains("inf"), "{html}");
            assert_eq!(html.contains("<svg"), !costs.is_empty());
        }
    }
}
