//! HDF5 groups, datasets and attributes, on the `rust-hdf5` crate.

mod dataset;
mod file;
mod mosaic;
mod writing;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rust_hdf5::{H5Attribute, H5Dataset, H5Group, LinkClass};

use self::file::OpenFile;
pub(super) use self::writing::write;
use super::guard::guarded;
use super::reads::note_opened;
use super::{ArrayReader, Format, find_beside};
use crate::error::{Error, Result};

/// The most links followed on the way to one object. More means that they form a loop.
const MAX_LINKS: usize = 32;

/// Whether the extension is one of HDF5's or NeXus's.
pub(crate) fn is_hdf5(path: &Path) -> bool {
    Format::of(path) == Some(Format::Hdf5)
}

/// A group or a dataset, with every link on the way to it followed.
#[derive(Clone)]
pub(crate) struct Node {
    file: Arc<OpenFile>,
    /// Its path in that file, without a leading slash.
    path: String,
}

impl Node {
    /// The root group of a file.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let file = OpenFile::open(path).map_err(|error| error.naming(path))?;
        Ok(Self { file: Arc::new(file), path: String::new() })
    }

    /// `file.h5:/group/dataset`, which [`open_array`](super::open_array) takes.
    pub(crate) fn location(&self) -> PathBuf {
        let mut location = self.file.path.clone().into_os_string();
        location.push(format!(":/{}", self.path));
        location.into()
    }

    /// What lies at a path below this group: `None` if nothing, an error if a dangling link.
    pub(crate) fn get(&self, path: &str) -> Result<Option<Self>> {
        self.follow(path, &mut 0)
    }

    /// As [`get`](Self::get), for something that must be there.
    pub(crate) fn require(&self, path: &str) -> Result<Self> {
        self.get(path)?.ok_or_else(|| {
            Error::input(format_args!("there is no {path}; {}", self.offer()))
                .in_file(&self.file.path)
        })
    }

    /// The names in a group, dangling links included. A dataset has none.
    pub(crate) fn members(&self) -> Vec<String> {
        self.group().and_then(|group| guarded(|| group.link_names()).ok()).unwrap_or_default()
    }

    pub(crate) fn is_group(&self) -> bool {
        self.group().is_some()
    }

    /// An attribute that is a string. An array of strings is joined with colons, which is the
    /// other way that NeXus and DXchange write a list of axes.
    pub(crate) fn text_attribute(&self, name: &str) -> Option<String> {
        let attribute = self.attribute(name)?;
        let strings = guarded(|| attribute.read_strings_lossy()).ok()?;
        Some(strings.iter().map(|text| text.trim()).collect::<Vec<_>>().join(":"))
    }

    /// The numbers of an attribute. One that is absent, or is text, has none.
    pub(crate) fn numbers_attribute(&self, name: &str) -> Vec<f64> {
        let Some(attribute) = self.attribute(name) else { return Vec::new() };
        let read = || {
            let element = dataset::element_of(&guarded(|| attribute.datatype()).ok()?)?;
            let bytes = guarded(|| attribute.read_raw()).ok()?;
            Some(bytes.chunks_exact(element.bytes()).map(|value| element.exact(value)).collect())
        };
        read().unwrap_or_default()
    }

    /// The unit that an attribute gives a dataset.
    pub(crate) fn unit(&self) -> Option<String> {
        ["units", "unit", "Units", "Unit"].iter().find_map(|name| self.text_attribute(name))
    }

    fn attribute(&self, name: &str) -> Option<H5Attribute> {
        match self.group() {
            Some(_) if self.path.is_empty() => guarded(|| self.file.handle.attr(name)).ok(),
            Some(group) => guarded(|| group.attr(name)).ok(),
            None => self.dataset().and_then(|dataset| guarded(|| dataset.attr(name))).ok(),
        }
    }

    /// The one array of images in a file that was named without a dataset.
    pub(super) fn only_array(&self) -> Result<Box<dyn ArrayReader>> {
        match &self.images()[..] {
            [path] => self.require(path)?.array(),
            _ => Err(Error::input(format_args!(
                "name a dataset, as in \"{}:/group/data\"; {}",
                self.file.path.display(),
                self.offer()
            ))),
        }
    }

    /// The paths of all the file's datasets.
    pub(crate) fn dataset_names(&self) -> Vec<String> {
        guarded(|| self.file.handle.dataset_names()).unwrap_or_default()
    }

    /// The file's datasets of two or more axes.
    fn images(&self) -> Vec<String> {
        let (handle, mut names) = (&self.file.handle, self.dataset_names());
        names.retain(|name| guarded(|| handle.dataset(name)?.ndims()).is_ok_and(|axes| axes >= 2));
        names
    }

    fn offer(&self) -> String {
        match &self.images()[..] {
            [] => "the file holds no array of images".into(),
            names => format!("its arrays include /{}", names[..names.len().min(8)].join(", /")),
        }
    }

    fn group(&self) -> Option<H5Group> {
        let root = self.file.handle.root_group();
        if self.path.is_empty() { Some(root) } else { guarded(|| root.group(&self.path)).ok() }
    }

    fn dataset(&self) -> Result<H5Dataset> {
        if self.is_group() {
            return Err(self.error(format_args!("this is a group; {}", self.offer())));
        }
        let dataset = self.decode(|| self.file.handle.dataset(&self.path))?;
        // The crate opens these itself, from the current folder or from the file's own.
        for segment in guarded(|| dataset.external_files()).unwrap_or_default() {
            let beside = find_beside(&self.file.path, &segment.name);
            beside.iter().chain([&segment.name.into()]).for_each(|file| note_opened(file));
        }
        Ok(dataset)
    }

    fn decode<T>(&self, decode: impl FnOnce() -> rust_hdf5::Result<T>) -> Result<T> {
        guarded(decode).map_err(|error| error.in_file(&self.location()))
    }

    fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::input(message).in_file(&self.location())
    }

    fn at(&self, path: String) -> Self {
        Self { file: self.file.clone(), path }
    }

    /// Links are followed here, as the crate does not cross into another file's groups.
    fn follow(&self, path: &str, links: &mut usize) -> Result<Option<Self>> {
        let mut node = if path.starts_with('/') { self.at(String::new()) } else { self.clone() };
        for name in path.split('/').filter(|name| !matches!(*name, "" | ".")) {
            let Some(link) = node.group().and_then(|group| guarded(|| group.link_class(name)).ok())
            else {
                return Ok(None);
            };
            let child = node.at(format!("{}/{name}", node.path).trim_start_matches('/').into());
            node = match link {
                LinkClass::Soft { path } => child.link_target(&node, &path, links)?,
                LinkClass::External { file, path } => {
                    child.link_target(&child.other_file(&file)?, &path, links)?
                }
                _ => child,
            };
        }
        Ok(Some(node))
    }

    /// Where this link leads, which is `path` as seen from `start`.
    fn link_target(&self, start: &Self, path: &str, links: &mut usize) -> Result<Self> {
        *links += 1;
        if *links > MAX_LINKS {
            return Err(self.error("the links here form a loop; repair the file"));
        }
        start.follow(path, links)?.ok_or_else(|| {
            self.error(format_args!(
                "this is a dangling link to {path}, which is not in {}; repair the link",
                start.file.path.display()
            ))
        })
    }

    /// The root of a file that this object refers to.
    fn other_file(&self, name: &str) -> Result<Self> {
        match find_beside(&self.file.path, name) {
            Some(place) => Self::open(&place),
            None => Err(self.error(format_args!(
                "this is a dangling link to the file {name}, which is missing; \
                 put it in the same folder"
            ))),
        }
    }
}
