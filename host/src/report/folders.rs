//! Pages are made to be sent on, so they name no folder above the scan's, such as the user's own.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf, is_separator};

/// The folders to leave out of a text, in each way that it may spell them.
#[derive(Default)]
pub(crate) struct Folders(Vec<String>);

impl Folders {
    /// Those that lead to `paths`, but for those inside the folder of the scan at `origin`.
    pub fn around<'a>(origin: Option<&'a Path>, paths: impl Iterator<Item = &'a Path>) -> Self {
        let real = |path: &Path| Path::new(".").join(path).canonicalize().ok();
        let own = origin
            .and_then(|origin| real(if origin.is_dir() { origin } else { origin.parent()? }));
        // A folder that is named itself, such as that for scratch files, may lie above the scan's.
        let is_above =
            |path: &Path| real(path).zip(own.as_ref()).is_some_and(|(it, own)| own.starts_with(it));
        let folder = |path: &'a Path| {
            if path.is_dir() && is_above(path) { Some(path) } else { path.parent() }
        };
        let given: BTreeSet<_> = paths.chain(origin).filter_map(folder).collect();
        let spellings =
            |path: &Path| [Some(path.into()), std::path::absolute(path).ok(), real(path)];
        let spelt: BTreeSet<PathBuf> = given.into_iter().flat_map(spellings).flatten().collect();
        let is_inside = |path: &Path| {
            real(path).zip(own.as_ref()).is_some_and(|(it, own)| it != *own && it.starts_with(own))
        };
        let folders =
            spelt.iter().flat_map(|path| path.ancestors()).filter(|path| !is_inside(path));
        let texts =
            folders.map(|path| path.to_string_lossy().trim_end_matches(is_separator).to_owned());
        let mut texts =
            Vec::from_iter(texts.filter(|text| !text.is_empty()).collect::<BTreeSet<_>>());
        texts.sort_by_key(|text| std::cmp::Reverse(text.len()));
        Self(texts)
    }

    /// The same folders, as a text that has been through `spell` has them.
    pub(super) fn spelt(&self, spell: fn(&str) -> String) -> Self {
        Self(self.0.iter().map(|folder| spell(folder)).collect())
    }

    /// `text`, with each path in it starting after the last of these folders.
    pub fn hidden_in(&self, text: &str) -> String {
        let is_in_name = |letter: char| letter.is_alphanumeric() || "._-+~".contains(letter);
        let (mut shown, mut rest) = (String::with_capacity(text.len()), text);
        while let Some(letter) = rest.chars().next() {
            let starts_path = !shown.ends_with(|last| is_in_name(last) || is_separator(last));
            let shortened = self.0.iter().take_while(|_| starts_path).find_map(|folder| {
                let after = rest.strip_prefix(folder.as_str())?;
                let inner = after.trim_start_matches(is_separator);
                let is_whole = !inner.starts_with(is_in_name) && !inner.starts_with(['*', '?']);
                match inner.len() < after.len() {
                    true => Some((
                        if is_whole && inner.starts_with(['<', ',']) || inner.is_empty() {
                            "…"
                        } else {
                            ""
                        },
                        inner,
                    )),
                    // A folder of one word cannot be told from that word.
                    false => (is_whole && folder.contains(is_separator)).then_some(("…", after)),
                }
            });
            let (kept, after) = shortened.unwrap_or(rest.split_at(letter.len_utf8()));
            shown += kept;
            rest = after;
        }
        shown
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn paths_start_in_the_folder_of_the_scan() {
        let root = tempfile::tempdir().unwrap();
        let at = |name: &str| root.path().join(name);
        std::fs::create_dir_all(at("ada lovelace/bone/frames")).unwrap();
        let paths =
            ["ada lovelace/bone/frames/p_1.tif", "ada lovelace/out/v.npy", "ada lovelace"].map(at);
        let (scan, typed) = (at("ada lovelace/bone/scan.toml"), Path::new("../../grace/prior.npy"));
        let folders =
            Folders::around(Some(&scan), paths.iter().map(PathBuf::as_path).chain([typed]));
        let [frame, volume, home] = paths.map(|path| path.display().to_string());
        let text =
            format!("{frame}: 3 mm/s in [{volume}, {}], and {home}, {home}/", typed.display());
        assert_eq!(
            folders.hidden_in(&text),
            "frames/p_1.tif: 3 mm/s in [v.npy, prior.npy], and …, …"
        );
    }
}
