//! Finds out from a crate's source which of its files import which.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A path from the crate's root, such as `["journal", "keys"]`.
pub(super) type ModulePath = Vec<String>;
pub(super) type Graph = BTreeMap<ModulePath, BTreeSet<ModulePath>>;

/// The code of each module, without its comments and its tests.
#[derive(Debug, Default)]
pub(super) struct Sources(pub(super) BTreeMap<ModulePath, String>);

impl Sources {
    /// Reads a `src` folder, which is given from the top of the repository.
    pub(super) fn read(folder: &str) -> Self {
        let mut sources = Sources::default();
        sources.read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder), &[]);
        sources
    }

    fn read_folder(&mut self, folder: &Path, parent: &[String]) {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            let module = [parent, &[name.to_owned()]].concat();
            match name {
                "tests" => {}
                _ if path.is_dir() => self.read_folder(&path, &module),
                "lib" | "main" | "mod" => self.add(parent, &fs::read_to_string(&path).unwrap()),
                _ => self.add(&module, &fs::read_to_string(&path).unwrap()),
            }
        }
    }

    pub(super) fn add(&mut self, module: &[String], text: &str) {
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
        self.0.insert(module.to_vec(), Vec::from_iter(lines).join("\n"));
    }

    /// For each module, the modules that define what it names.
    pub(super) fn graph(&self) -> Graph {
        let imports = |module: &ModulePath| {
            let homes = self.paths(module).into_iter().map(|path| self.home(path));
            homes.filter(|home| home != module).collect()
        };
        self.0.keys().map(|module| (module.clone(), imports(module))).collect()
    }

    /// Each path into the crate that the module's code holds, made absolute.
    fn paths(&self, module: &[String]) -> Vec<ModulePath> {
        let code = &self.0[module];
        let is_in_path = |next: char| next.is_alphanumeric() || "_:".contains(next);
        let mut found = Vec::new();
        for (at, _) in code.char_indices().filter(|(at, _)| !code[..*at].ends_with(is_in_path)) {
            let Some((first, _)) =
                code[at..].split(|next| !is_in_path(next)).next().unwrap().split_once("::")
            else {
                continue;
            };
            let is_child = self.0.contains_key(&[module, &[first.to_owned()]].concat());
            if is_child || ["crate", "super", "self"].contains(&first) {
                expand(&mut &code[at..], module.to_vec(), &mut found);
            }
        }
        found
    }

    /// The module that defines the item at `path`, past any re-exports.
    fn home(&self, path: ModulePath) -> ModulePath {
        let depth = (0..=path.len()).rfind(|depth| self.0.contains_key(&path[..*depth])).unwrap();
        let (module, item) = (&path[..depth], path.get(depth));
        let is_source = |other: &ModulePath| other.last() == item && *other != path;
        match self.paths(module).into_iter().find(is_source) {
            Some(source) => self.home(source),
            None => module.to_vec(),
        }
    }
}

/// Takes one path off the front of `code`. With braces, as in `a::{b, c::d}`, it stands for several.
fn expand(code: &mut &str, mut path: ModulePath, found: &mut Vec<ModulePath>) {
    loop {
        *code = code.trim_start();
        if let Some(rest) = code.strip_prefix('{') {
            *code = rest;
            while !code.starts_with('}') {
                expand(code, path.clone(), found);
                let end = code.find([',', '}']).unwrap();
                *code = code[end..].trim_start_matches(',').trim_start();
            }
            *code = &code[1..];
            return;
        }
        let end = code.find(|next: char| !next.is_alphanumeric() && next != '_');
        let (name, rest) = code.split_at(end.unwrap_or(code.len()));
        match name {
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" | "" => {}
            name => path.push(name.to_owned()),
        }
        *code = rest.strip_prefix("::").unwrap_or(rest);
        if !rest.starts_with("::") {
            return found.push(path);
        }
    }
}

/// The same graph between the folders and files that lie `depth` levels below the root.
pub(super) fn coarsen(graph: &Graph, depth: usize) -> Graph {
    let mut coarse = Graph::new();
    for (module, imports) in graph.iter().filter(|(module, _)| module.len() >= depth) {
        let from = &module[..depth];
        let others = imports.iter().filter_map(|to| to.get(..depth)).filter(|to| *to != from);
        coarse.entry(from.to_vec()).or_default().extend(others.map(<[String]>::to_vec));
    }
    coarse
}

/// Some modules of which each imports the next and the last the first, if there are any.
pub(super) fn find_circle(graph: &Graph) -> Option<Vec<String>> {
    // What imports nothing is in no circle. Whatever is left once those are peeled off leads to one.
    let mut left = graph.clone();
    loop {
        let before = left.clone();
        left.retain(|_, imports| imports.iter().any(|module| before.contains_key(module)));
        if left.len() == before.len() {
            break;
        }
    }
    let mut trail = vec![left.keys().next()?];
    loop {
        let next = left[*trail.last()?].iter().find(|module| left.contains_key(*module))?;
        if let Some(start) = trail.iter().position(|module| *module == next) {
            return Some(trail[start..].iter().map(|module| module.join("::")).collect());
        }
        trail.push(next);
    }
}
