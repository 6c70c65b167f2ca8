//! What air reads beside the object, where the beam has drifted since the flats.

use ndarray::{ArrayView2, s};

use crate::scan::repair::median;

/// An offset below this share of the object's attenuation is left alone.
const NEGLIGIBLE: f32 = 0.005;
/// A margin that strays further than this share from its usual level has the object in it.
const MOST_DRIFT: f32 = 0.05;

/// One side of one frame.
#[derive(Clone, Copy)]
struct Margin {
    level: f32,
    /// How much more the columns further in read.
    rise: f32,
}

#[derive(Default)]
pub(super) struct Margins {
    sides: [Vec<Margin>; 2],
    peaks: Vec<f32>,
    /// The pixels in one margin.
    pixels: Vec<f32>,
}

impl Margins {
    pub fn add(&mut self, frame: ArrayView2<f32>) {
        let width = frame.ncols() / 32;
        if width == 0 {
            return;
        }
        for (side, frame) in [frame, frame.slice_move(s![.., ..;-1])].into_iter().enumerate() {
            let [level, further_in] = [0, width].map(|start| {
                self.pixels.clear();
                self.pixels
                    .extend(frame.slice(s![..;frame.nrows().div_ceil(128), start..start + width]));
                median(&mut self.pixels)
            });
            self.sides[side].push(Margin { level, rise: further_in - level });
        }
        self.peaks.push(frame.fold(f32::MIN, |peak, &value| peak.max(value)));
    }

    /// The level of each view, or nothing if air reads zero or is nowhere to be seen.
    pub fn levels(mut self) -> Vec<f32> {
        if self.peaks.is_empty() {
            return Vec::new();
        }
        let peak = median(&mut self.peaks);
        let usual = |side: &[Margin], of: fn(&Margin) -> f32| {
            median(&mut side.iter().map(of).collect::<Vec<_>>())
        };
        let [left, right] = self.sides.each_ref().map(|side| (side, usual(side, |m| m.level)));
        let (side, level) = if left.1 <= right.1 { left } else { right };
        let contrast = peak - level;
        if level.abs() <= NEGLIGIBLE * contrast {
            return Vec::new();
        }
        // An object that overfills the detector thickens inwards, and leaves little contrast.
        let is_flat = usual(side, |m| m.rise) < 0.005 * level + 0.001 * contrast;
        if level > 0.0 && !(is_flat && contrast > level) {
            log::info!("no air is seen beside the object, so the air level is left as it is");
            return Vec::new();
        }
        let is_clear = |margin: &Margin| (margin.level - level).abs() < MOST_DRIFT * contrast;
        let each: Vec<_> = side.iter().map(|m| if is_clear(m) { m.level } else { level }).collect();
        // A margin of few pixels is noisy, so it borrows from the views around it.
        let reach = 128 / self.pixels.len();
        let around = |view: usize| view.saturating_sub(reach)..(view + reach + 1).min(each.len());
        log::info!(
            "air reads {level:.4} beside the object, which is subtracted (--air 0 keeps it)"
        );
        (0..each.len()).map(|view| median(&mut each[around(view)].to_vec())).collect()
    }
}
