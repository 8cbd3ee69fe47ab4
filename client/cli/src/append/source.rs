//! The flags that make a file a source, whose position the journal keeps.

use std::path::{self, PathBuf};

use inkwal_input::{Format, Template};

use super::file::unreadable;
use super::follow::{Folder, Plan, follow};
use super::layout::Layout;
use crate::connect::Connect;
use crate::failure::{Failure, Result};

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Source {
    /// Store only what the file has gained since the last run with this name
    ///
    /// The position is stored in the same commit as the lines, so each line is stored once, through
    /// crashes and rotations. A name belongs to one user.
    #[arg(long = "source", value_name = "NAME", value_parser = parse_name, requires = "file")]
    #[arg(conflicts_with_all = ["message", "atomic", "id", "acks"])]
    pub(super) name: Option<String>,

    /// With --source, keep storing lines as they are written
    #[arg(long, requires = "name")]
    follow: bool,

    /// With --source, another folder that holds rotated files, as logrotate's olddir does
    #[arg(long, value_name = "DIR", requires = "name", hide_short_help = true)]
    old_dir: Option<PathBuf>,
}

impl Source {
    pub(super) fn run(
        self,
        files: &[PathBuf],
        layout: &Layout,
        template: Template,
        connect: &Connect,
    ) -> Result {
        let path = match files {
            [path] if path.as_os_str() != "-" => path,
            _ => return Err(Failure::usage("--source takes one --file, which cannot be a pipe")),
        };
        let mut options = layout.options(path)?;
        // A guess from the first lines could not be repeated in the middle of the file.
        options.keeps_wrappers = true;
        options.format.get_or_insert(Format::Text);
        let path = path::absolute(path).map_err(|error| unreadable(path.display(), &error))?;
        let folder = Folder { path, old_dir: self.old_dir };
        let plan = Plan { source: self.name.unwrap_or_default(), folder, options, template };
        follow(&connect.client()?, plan, self.follow)
    }
}

fn parse_name(text: &str) -> Result<String, &'static str> {
    let is_valid = (1..=255).contains(&text.len()) && !text.contains(char::is_control);
    is_valid.then(|| text.into()).ok_or("expected 1 to 255 bytes, and no control character")
}
