//! Latency against throughput, as SVG. The latency axis is logarithmic.

use std::fmt::Write;

use crate::report::Step;

const LEFT: f64 = 70.0;
const RIGHT: f64 = 560.0;
const TOP: f64 = 20.0;
const BOTTOM: f64 = 340.0;

pub fn svg(steps: &[Step]) -> String {
    let most = |value: fn(&Step) -> f64| steps.iter().map(value).fold(f64::MIN, f64::max);
    let fastest = most(|step| step.per_second).max(1.0);
    let unit = 10f64.powf(fastest.log10().floor());
    let tick = [0.2, 0.5, 1.0, 2.0]
        .map(|share| share * unit)
        .into_iter()
        .find(|tick| fastest / tick <= 6.0)
        .unwrap_or(unit);
    let ticks = (fastest / tick).ceil();
    let lowest = -most(|step| -step.all.p50_ms.log10()).ceil();
    let highest = most(|step| step.all.p99_ms.log10()).ceil().max(lowest + 1.0);
    let x = |rate: f64| LEFT + (RIGHT - LEFT) * rate / (ticks * tick);
    let y = |ms: f64| BOTTOM - (BOTTOM - TOP) * (ms.log10() - lowest) / (highest - lowest);

    let mut svg = String::from(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 390" font-family="sans-serif" font-size="13">
<title>Time to finality against transfers a second</title>
<rect width="720" height="390" fill="#fff"/>
<text x="315" y="380" text-anchor="middle">transfers a second</text>
<text transform="translate(16 180) rotate(-90)" text-anchor="middle">submission to final, ms</text>
"##,
    );
    for rate in (0..=ticks as u32).map(|number| f64::from(number) * tick) {
        let _ = writeln!(
            svg,
            r##"<path d="M{0:.0} {TOP}V{BOTTOM}" stroke="#ddd"/><text x="{0:.0}" y="358" text-anchor="middle">{rate}</text>"##,
            x(rate)
        );
    }
    for ms in (lowest as i32..=highest as i32).map(|power| 10f64.powi(power)) {
        let _ = writeln!(
            svg,
            r##"<path d="M{LEFT} {0:.0}H{RIGHT}" stroke="#ddd"/><text x="62" y="{0:.0}" dy="4" text-anchor="end">{ms}</text>"##,
            y(ms)
        );
    }
    let mut legend = TOP;
    for (fast_path, colour, label) in [(true, "#0b62c4", "fast path"), (false, "#c2410c", "blocks only")] {
        let mut series: Vec<_> = steps.iter().filter(|step| step.fast_path == fast_path).collect();
        series.sort_by(|a, b| a.per_second.total_cmp(&b.per_second));
        for (name, dashes) in [("p50", "none"), ("p99", "5 4")].into_iter().filter(|_| !series.is_empty()) {
            let points: Vec<_> = series
                .iter()
                .map(|step| {
                    (x(step.per_second), y(if name == "p50" { step.all.p50_ms } else { step.all.p99_ms }))
                })
                .collect();
            let line: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1} {y:.1}")).collect();
            legend += 20.0;
            let _ = writeln!(
                svg,
                r#"<path d="M{}M572 {legend}h26" fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/><text x="604" y="{legend}" dy="4">{label}, {name}</text>"#,
                line.join("L")
            );
            for (x, y) in points {
                let _ = writeln!(svg, r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}"/>"#);
            }
        }
    }
    svg + "</svg>\n"
}
