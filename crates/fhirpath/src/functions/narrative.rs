//! `htmlChecks()`: the XHTML that a narrative may hold, by <https://hl7.org/fhir/R4/narrative.html#xhtml>.

const ELEMENTS: &[&str] = &[
    "div",
    "p",
    "td",
    "tr",
    "b",
    "a",
    "span",
    "br",
    "th",
    "table",
    "li",
    "ul",
    "ol",
    "i",
    "tbody",
    "thead",
    "tfoot",
    "h1",
    "h2",
    "h3",
    "h4",
    "h5",
    "h6",
    "em",
    "strong",
    "small",
    "big",
    "tt",
    "dfn",
    "q",
    "var",
    "abbr",
    "acronym",
    "cite",
    "blockquote",
    "hr",
    "address",
    "bdo",
    "kbd",
    "sub",
    "sup",
    "dl",
    "dt",
    "dd",
    "pre",
    "caption",
    "colgroup",
    "col",
    "code",
    "samp",
    "img",
    "map",
    "area",
];

/// One well-formed `div` with some content, of formatting elements only, with no event handlers or script links.
pub(super) fn is_allowed(xhtml: &str) -> bool {
    let xhtml = xhtml.trim();
    xhtml.starts_with("<div") && read(xhtml) == Some(true)
}

/// Whether there is content; None at the first thing that is not allowed.
fn read(mut rest: &str) -> Option<bool> {
    let (mut open, mut has_content) = (Vec::new(), false);
    loop {
        let (text, tag) = rest.split_once('<')?;
        has_content |= !text.trim().is_empty();
        rest = if let Some(comment) = tag.strip_prefix("!--") {
            comment.split_once("-->")?.1
        } else if let Some(data) = tag.strip_prefix("![CDATA[") {
            has_content = true;
            data.split_once("]]>")?.1
        } else if let Some(closing) = tag.strip_prefix('/') {
            let (name, after) = closing.split_once('>')?;
            (open.pop()? == name.trim_end()).then_some(after)?
        } else {
            let (name, attributes) = tag.split_at(tag.find(|it: char| !it.is_ascii_alphanumeric())?);
            has_content |= name == "img";
            let after = skip_attributes(attributes).filter(|_| ELEMENTS.contains(&name))?;
            open.extend(after.starts_with('>').then_some(name));
            after.strip_prefix('/').unwrap_or(after).strip_prefix('>')?
        };
        if open.is_empty() {
            return rest.is_empty().then_some(has_content);
        }
    }
}

fn skip_attributes(mut rest: &str) -> Option<&str> {
    let starts = |text: &str, prefix: &str| text.get(..prefix.len()).is_some_and(|it| it.eq_ignore_ascii_case(prefix));
    while !rest.trim_start().starts_with(['>', '/']) {
        let (name, value) = rest.strip_prefix(char::is_whitespace)?.split_once('=')?;
        let (name, value) = (name.trim(), value.trim_start());
        let quote = value.chars().next().filter(|it| matches!(it, '"' | '\''))?;
        let (value, after) = value[1..].split_once(quote)?;
        let is_name = name.bytes().all(|it| it.is_ascii_alphanumeric() || b":-_".contains(&it));
        let is_script =
            starts(name, "on") || (matches!(name, "href" | "src") && starts(value.trim_start(), "javascript:"));
        rest = (is_name && !is_script).then_some(after)?;
    }
    Some(rest.trim_start())
}
