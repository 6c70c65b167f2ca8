//! The XML in which an OME-TIFF describes its pages.

use crate::formats::described::Scaling;
use crate::formats::encoding::Image;
use crate::formats::{Number, Placement, millimetres_per};

const AXES: [char; 3] = ['X', 'Y', 'Z'];
/// OME has no field for a scaling, so it is an annotation, under the names that netCDF uses.
const SLOPE: &str = "scale_factor";
const INTERCEPT: &str = "add_offset";

/// Lengths are in micrometres, which is what readers take that do not look at the unit.
pub(super) fn description(image: &Image) -> String {
    let [nz, ny, nx] = image.shape;
    let kind = match image.number {
        Number::U8 => "uint8",
        Number::U16 => "uint16",
        _ => "float",
    };
    let (mut sizes, mut plane) = (String::new(), String::new());
    if let Some(placement) = image.placement.filter(|_| image.has_millimetres()) {
        plane += r#"<Plane TheZ="0" TheC="0" TheT="0""#;
        for (index, axis) in AXES.into_iter().enumerate() {
            let [size, start] = [placement.spacing, placement.origin].map(|it| it[index] * 1e3);
            sizes += &format!(r#" PhysicalSize{axis}="{size:?}""#);
            plane += &format!(r#" Position{axis}="{start:?}" Position{axis}Unit="&#181;m""#);
        }
        plane += "/>";
    }
    let (mut link, mut annotations) = ("", String::new());
    if let Some(Scaling { slope, intercept }) = image.scaling {
        link = r#"<AnnotationRef ID="Annotation:0"/>"#;
        annotations = format!(
            r#"<StructuredAnnotations><MapAnnotation ID="Annotation:0"><Value>
<M K="{SLOPE}">{slope:?}</M><M K="{INTERCEPT}">{intercept:?}</M>
</Value></MapAnnotation></StructuredAnnotations>"#
        );
    }
    let recipe = image.stamp.json.iter().map(|json| format!("<Description>{json}</Description>"));
    let recipe: String = recipe.collect();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" Creator="pdfw"><Image ID="Image:0">{recipe}
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="{kind}" BigEndian="false"
 SizeX="{nx}" SizeY="{ny}" SizeZ="{nz}" SizeC="1" SizeT="1"{sizes}>
<Channel ID="Channel:0:0" SamplesPerPixel="1"/><TiffData IFD="0" PlaneCount="{nz}"/>{plane}
</Pixels>{link}</Image>{annotations}</OME>"#
    )
}

/// What the XML says of its first image.
#[derive(Default)]
pub(super) struct Ome {
    /// The channels, the slices and the time points.
    pub lengths: [Option<u64>; 3],
    pub placement: Option<Placement>,
    pub scaling: Option<Scaling>,
}

impl Ome {
    pub fn parse(text: &str) -> Option<Self> {
        let document = roxmltree::Document::parse(text).ok()?;
        let first = |name: &str| document.descendants().find(|node| node.has_tag_name(name));
        let pixels = first("Pixels")?;
        let length = |node: roxmltree::Node, key: String| {
            let unit = node.attribute(&*format!("{key}Unit")).unwrap_or("um");
            Some(node.attribute(&*key)?.parse::<f64>().ok()? * millimetres_per(unit)?)
        };
        let [x, y, z] = AXES.map(|axis| length(pixels, format!("PhysicalSize{axis}")));
        let origin = AXES.map(|axis| {
            first("Plane").and_then(|plane| length(plane, format!("Position{axis}"))).unwrap_or(0.0)
        });
        let placement = x.zip(y).map(|(x, y)| Placement {
            spacing: [x, y, z.unwrap_or(x)],
            origin,
            ..Placement::default()
        });
        let annotation = |key: &str| {
            document.descendants().find(|it| it.attribute("K") == Some(key))?.text()?.parse().ok()
        };
        let scaling = annotation(SLOPE).zip(annotation(INTERCEPT));
        Some(Self {
            lengths: ["SizeC", "SizeZ", "SizeT"].map(|key| pixels.attribute(key)?.parse().ok()),
            placement: placement.filter(Placement::is_proper),
            scaling: scaling.and_then(|(slope, intercept)| Scaling::new(slope, intercept)),
        })
    }
}
