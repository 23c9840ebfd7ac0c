//! The Markdown pages, as prose and fenced blocks.

use std::fs;
use std::path::Path;

use payerd_tests::repository;

pub struct Page {
    /// From the repository's root.
    pub path: String,
    /// The lines outside fences.
    pub prose: Vec<String>,
    pub blocks: Vec<Block>,
}

pub struct Block {
    pub language: String,
    pub line: usize,
    pub text: String,
    /// Whether only blank lines part it from the block before.
    pub follows_block: bool,
}

impl Page {
    /// The README and all under `docs`.
    pub fn all() -> Vec<Self> {
        let (mut paths, mut pages) = (vec!["README.md".to_owned(), "docs".to_owned()], Vec::new());
        while let Some(path) = paths.pop() {
            if let Ok(entries) = fs::read_dir(repository().join(&path)) {
                paths.extend(entries.map(|it| format!("{path}/{}", it.unwrap().file_name().display())));
            } else if path.ends_with(".md") {
                pages.push(Self::parse(&path, &read(&path)));
            }
        }
        pages
    }

    pub fn parse(path: &str, text: &str) -> Self {
        let mut page = Self { path: path.to_owned(), prose: Vec::new(), blocks: Vec::new() };
        let (mut lines, mut follows_block) = ((1..).zip(text.lines()), false);
        while let Some((line, text)) = lines.next() {
            if let Some(language) = text.strip_prefix("```") {
                let text = lines.by_ref().take_while(|it| it.1 != "```").map(|it| it.1.to_owned() + "\n").collect();
                page.blocks.push(Block { language: language.to_owned(), line, text, follows_block });
                follows_block = true;
            } else {
                follows_block &= text.is_empty();
                page.prose.push(text.to_owned());
            }
        }
        page
    }
}

pub fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(repository().join(path)).unwrap().replace("\r\n", "\n")
}

#[track_caller]
pub fn expect_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}
