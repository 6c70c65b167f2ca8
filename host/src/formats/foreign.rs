//! Names the formats that are not read, and says what to do with each.

use std::io::Read;
use std::path::Path;

use super::{Format, open_regular};
use crate::error::Error;

/// Enough of a file to hold every signature, and to show whether it is text.
const SAMPLE_BYTES: u64 = 4096;

const TO_TIFF: &str = "convert it to TIFF, as Fiji can";
const EXPORT: &str = "export the projections as TIFF";
const TO_MRC: &str = "convert it to MRC or TIFF, as IMOD, HyperSpy and Fiji can";
const TO_MHA: &str = "convert it to MetaImage or TIFF, as SimpleITK and Fiji can";
const TO_NPY: &str = "save each array with numpy.save, or as TIFF or HDF5";
const UNPACK: &str = "unpack it, and name the TIFF, HDF5 or other files inside";
const TO_CSV: &str = "save the table as CSV";
const DESCRIBE: &str = "describe it in a MetaImage header (.mhd), or convert it to TIFF";
const FROM_MATLAB: &str = "this line saves each of its arrays as a .npy file beside it: python -c \
    \"import sys,numpy,scipy.io; f=lambda n,v: [f(n+'.'+k,v[k]) for k in v if k[0]!='_'] \
    if type(v) is dict else numpy.ndim(v) and numpy.save(n+'.npy',v); \
    f(sys.argv[1][:-4],scipy.io.loadmat(sys.argv[1],simplify_cells=True))\"";

struct Foreign {
    name: &'static str,
    extensions: &'static [&'static str],
    /// Bytes that such a file starts with.
    signatures: &'static [&'static [u8]],
    cure: &'static str,
}

const fn foreign(
    name: &'static str,
    extensions: &'static [&'static str],
    signatures: &'static [&'static [u8]],
    cure: &'static str,
) -> Foreign {
    Foreign { name, extensions, signatures, cure }
}

const DICOM: Foreign = foreign("DICOM", &["dcm", "dicom", "ima"], &[], TO_MHA);
const FOREIGN: &[Foreign] = &[
    DICOM,
    foreign("Gatan's DigitalMicrograph", &["dm3", "dm4", "dm5"], &[], TO_MRC),
    foreign("FEI's TIA", &["ser", "emi"], &[b"II\x97\x01"], TO_MRC),
    foreign("Thermo Fisher's EER", &["eer"], &[], TO_MRC),
    foreign("FITS", &["fits", "fit", "fts"], &[b"SIMPLE  ="], TO_TIFF),
    foreign(
        "ESRF's EDF",
        &["edf"],
        &[b"{\nHeaderID", b"{\nEDF_"],
        "convert it to NXtomo with nxtomomill",
    ),
    foreign("CBF", &["cbf"], &[b"###CBF"], "convert it to TIFF, as fabio can"),
    foreign("JPEG", &["jpg", "jpeg"], &[b"\xff\xd8\xff"], TO_TIFF),
    foreign("JPEG 2000", &["jp2", "j2k"], &[], TO_TIFF),
    foreign("BMP", &["bmp"], &[], TO_TIFF),
    foreign("a picture or video", &["gif", "pgm", "avi", "mp4", "mov"], &[], TO_TIFF),
    foreign("a microscope maker's", &["czi", "nd2", "lif", "lsm"], &[], TO_TIFF),
    foreign(
        "a camera maker's",
        &["his", "spe", "dcimg", "seq", "viv", "xim", "hnd", "hnc"],
        &[],
        EXPORT,
    ),
    foreign("Scanco's", &["rsq", "isq", "aim"], &[b"CTDATA-HEADER"], EXPORT),
    foreign("North Star Imaging's", &["nsipro", "nsihdr", "nsidat"], &[], EXPORT),
    foreign(
        "VGStudio's",
        &["vgi", "vgl"],
        &[],
        "name the scanner's own header, or TIFF projections",
    ),
    foreign("NRRD", &["nrrd", "nhdr"], &[b"NRRD"], TO_MHA),
    foreign("Analyze or ENVI", &["hdr", "img"], &[], TO_MHA),
    foreign("VTK's or Amira's", &["vtk", "vti", "am"], &[b"# vtk", b"# AmiraMesh"], TO_MHA),
    foreign("classic netCDF", &["nc"], &[b"CDF\x01", b"CDF\x02"], TO_NPY),
    foreign("HDF4", &["h4", "hdf4"], &[b"\x0e\x03\x13\x01"], "convert it to HDF5 with h4toh5"),
    foreign("MATLAB's", &["mat"], &[b"MATLAB 5"], FROM_MATLAB),
    foreign("NumPy's .npz archive", &["npz"], &[], TO_NPY),
    foreign("Python's pickle", &["pkl", "pickle", "pt", "pth"], &[], TO_NPY),
    foreign("a spreadsheet", &["xlsx", "xls", "ods"], &[], TO_CSV),
    foreign(
        "an archive",
        &["zip", "tar", "gz", "tgz", "bz2", "xz", "7z", "rar", "zst"],
        &[b"PK\x03\x04", b"\x1f\x8b"],
        UNPACK,
    ),
    foreign("a headerless binary", &["raw", "bin", "vol", "prj"], &[], DESCRIBE),
];

/// Formats that are read, but only under their own extensions.
const MISNAMED: &[(&[u8], &str)] = &[
    (b"II*\0", ".tif"),
    (b"MM\0*", ".tif"),
    (b"II+\0", ".tif"),
    (b"MM\0+", ".tif"),
    (b"\x93NUMPY", ".npy"),
    (b"\x89PNG", ".png"),
];
const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// The first bytes of a file, or none if it cannot be read.
pub(super) fn sample(path: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Ok((file, _)) = open_regular(path) {
        file.take(SAMPLE_BYTES).read_to_end(&mut bytes).ok();
    }
    bytes
}

/// The refusal of a file whose first bytes or extension show a format that is not read.
pub(crate) fn foreign_format(path: &Path) -> Option<Error> {
    let bytes = sample(path);
    let has_at = |at: usize, mark: &[u8]| bytes.get(at..).is_some_and(|b| b.starts_with(mark));
    if Format::of(path).is_none() {
        // MATLAB puts 512 bytes of its own before the HDF5 file.
        if has_at(0, HDF5_SIGNATURE) || has_at(512, HDF5_SIGNATURE) {
            return Some(Error::input(format_args!(
                "its format is HDF5 in a layout that is not known; write a scan file with \
                 file = \"{}:/group/dataset\"",
                path.file_name()?.display()
            )));
        }
        if let Some((_, extension)) = MISNAMED.iter().find(|(mark, _)| has_at(0, mark)) {
            return Some(Error::input(format_args!(
                "the extension chooses the format, and this is a {extension} file; rename it"
            )));
        }
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let by_extension = FOREIGN.iter().find(|format| format.extensions.contains(&&*extension));
    let by_signature =
        || FOREIGN.iter().find(|format| format.signatures.iter().any(|mark| has_at(0, mark)));
    let dicom = has_at(128, b"DICM").then_some(&DICOM);
    let Foreign { name, cure, .. } = dicom.or(by_extension).or_else(by_signature)?;
    let argument = if *cure == FROM_MATLAB { as_argument(path) } else { String::new() };
    Some(Error::input(format_args!("it is in {name} format, which is not read; {cure}{argument}")))
}

/// The path as the last word of a command, unless a shell might do more with it than pass it on.
fn as_argument(path: &Path) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || " ._-+/:()".contains(letter);
    let text = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    if text.chars().all(is_plain) { format!(" \"{text}\"") } else { " FILE.mat".into() }
}
