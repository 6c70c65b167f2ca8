//! The part of the page that says what was corrected.

use super::markup::{escape, figure};
use crate::correction::{Correction, Illustration};

/// Each correction's line, above the picture of what it removed. Empty if there were none.
pub(super) fn section(corrections: &[Correction]) -> String {
    if corrections.is_empty() {
        return String::new();
    }
    let mut html = "<h2>Corrections</h2>\n<div class=\"slices\">\n".to_owned();
    for correction in corrections {
        html += &format!("<div><p>{}</p>\n", escape(&correction.to_string()));
        if let Some(Illustration { picture, caption }) = &correction.illustration {
            html += &figure(picture, caption);
        }
        html += "</div>\n";
    }
    html + "</div>\n"
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn each_correction_has_its_line_and_any_picture() {
        let plain = Correction::new("air", "air reads <0.1>", "--air 0");
        let shown = Correction::new("rings", "stripes are subtracted", "--rings=false")
            .showing(array![[0.0, 0.5]].view(), "The stripes");
        let html = section(&[plain, shown]);
        assert!(html.contains("air reads &lt;0.1&gt; (--air 0 turns this off)"), "{html}");
        assert!(html.contains("The stripes; black is 0.000 and white 0.500"), "{html}");
        assert_eq!(html.matches("<img").count(), 1);
        assert_eq!(section(&[]), "");
    }
}
