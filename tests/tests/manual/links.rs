//! Links lead somewhere, and every page is led to.

use std::path::{Path, PathBuf};

use payerd_tests::repository;

use crate::page::{Page, expect_none, read};

/// The file that each relative link names, with the link.
fn links(page: &Page) -> Vec<(PathBuf, &str)> {
    let here = repository().join(&page.path);
    let targets = page.prose.iter().flat_map(|it| it.split("](").skip(1)).filter_map(|it| it.split(')').next());
    let file = |target: &str| match target.split('#').next().unwrap() {
        "" => here.clone(),
        path => here.parent().unwrap().join(path),
    };
    targets.filter(|it| !it.contains("://")).map(|it| (file(it), it)).collect()
}

/// As GitHub makes them.
fn anchors(file: &Path) -> Vec<String> {
    let anchor = |line: &str| {
        let title = line.strip_prefix('#')?.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        Some(title.chars().filter(|it| it.is_alphanumeric() || "-_".contains(*it)).collect())
    };
    Page::parse("", &read(file)).prose.iter().filter_map(|it| anchor(it)).collect()
}

fn broken(page: &Page) -> Vec<String> {
    let resolves = |(file, target): &(PathBuf, &str)| {
        file.exists() && target.split_once('#').is_none_or(|(_, anchor)| anchors(file).iter().any(|it| it == anchor))
    };
    links(page).into_iter().filter(|it| !resolves(it)).map(|it| format!("{}: {}", page.path, it.1)).collect()
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let made_up = Page::parse("README.md", "[a](LICENSE) [b](absent.md) [c](#licence) [d](#absent)");
    assert_eq!(broken(&made_up), ["README.md: absent.md", "README.md: #absent"]);
    expect_none(Page::all().iter().flat_map(broken).collect());
}

#[test]
fn the_readme_links_to_every_page() {
    let readme = Page::parse("README.md", &read("README.md"));
    let is_listed = |path: &String| path == "README.md" || links(&readme).iter().any(|it| it.1 == path);
    expect_none(Page::all().into_iter().map(|it| it.path).filter(|it| !is_listed(it)).collect());
}
