//! People's names, compared without regard to case, accents, punctuation or spacing.

use icu_normalizer::DecomposingNormalizerBorrowed;
use payerd_fhir::Node;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Name {
    family: Vec<String>,
    given: Vec<String>,
}

/// How well two names agree, from worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Agreement {
    None,
    /// The family names agree, and one first name is missing, an initial or the start of the other.
    Partial,
    FirstName,
    /// Middle names agree too.
    Full,
}

const TITLES: [&str; 9] = ["mr", "mrs", "ms", "dr", "jr", "sr", "ii", "iii", "iv"];
/// Sharing only one of these does not make two family names alike.
const PARTICLES: [&str; 12] = ["al", "da", "de", "del", "der", "di", "el", "la", "le", "st", "van", "von"];

impl Name {
    /// Reads a HumanName from its parts, or else from text written "Given Family" or "Family, Given".
    pub fn read(name: Node<'_>) -> Option<Self> {
        let mut given: Vec<String> = name.list("given").filter_map(Node::as_str).flat_map(words).collect();
        let mut family = name.str("family").map(words).unwrap_or_default();
        if let (true, Some(text)) = (family.is_empty(), name.str("text")) {
            match text.split_once(',').map(|(last, first)| (words(last), words(first))) {
                Some((last, first)) if first.iter().any(|it| !is_title(it)) => (family, given) = (last, first),
                _ => {
                    given = without_titles(words(text));
                    family.extend(given.pop());
                }
            }
        }
        if family.is_empty() {
            // Some people have one name only, and systems differ on where it goes.
            family = std::mem::take(&mut given);
        }
        (!family.is_empty()).then(|| Self { family: without_titles(family), given: without_titles(given) })
    }

    pub fn compare(&self, other: &Self) -> Agreement {
        if !self.shares_family(other) {
            return Agreement::None;
        }
        let (ours, theirs) = (self.given.concat(), other.given.concat());
        match (self.given.first(), other.given.first()) {
            _ if ours == theirs && ours.chars().count() > 1 => Agreement::Full,
            (Some(first), Some(second)) if first == second && first.chars().count() > 1 => Agreement::FirstName,
            (Some(first), Some(second)) if !first.starts_with(second) && !second.starts_with(first) => Agreement::None,
            _ => Agreement::Partial,
        }
    }

    /// The family name as one word, and each of its words that tells it from others.
    pub fn family_forms(&self) -> impl Iterator<Item = String> {
        self.family.iter().filter(|it| !PARTICLES.contains(&it.as_str())).cloned().chain([self.family.concat()])
    }

    /// "De la Cruz" is "Delacruz", and "García" is the short form of "García-López".
    fn shares_family(&self, other: &Self) -> bool {
        let within = |short: &[String], long: &[String]| {
            short.iter().all(|it| long.contains(it)) && short.iter().any(|it| !PARTICLES.contains(&it.as_str()))
        };
        self.family.concat() == other.family.concat()
            || within(&self.family, &other.family)
            || within(&other.family, &self.family)
    }
}

fn is_title(word: &str) -> bool {
    TITLES.contains(&word)
}

fn without_titles(mut words: Vec<String>) -> Vec<String> {
    if !words.iter().all(|it| is_title(it)) {
        words.retain(|it| !is_title(it));
    }
    words
}

/// Lower-case words with no accents. An apostrophe joins; other punctuation separates.
fn words(text: &str) -> Vec<String> {
    let mut folded = String::with_capacity(text.len());
    for letter in DecomposingNormalizerBorrowed::new_nfkd().normalize(text).chars().flat_map(char::to_lowercase) {
        match letter {
            '\u{300}'..='\u{36f}' | '\'' | '`' | '‘' | '’' | 'ʻ' | 'ʼ' => {}
            // Unicode does not take these apart.
            'ß' => folded.push_str("ss"),
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            'þ' => folded.push_str("th"),
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' | 'ð' => folded.push('d'),
            'ı' => folded.push('i'),
            _ => folded.push(if letter.is_alphanumeric() { letter } else { ' ' }),
        }
    }
    folded.split_whitespace().map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use payerd_fhir::{Document, object};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::{Agreement, Name};

    fn compare(left: &str, right: &str) -> Option<Agreement> {
        let read = |text: &str| Name::read(Document::parse(object! { "text": text }.to_string()).unwrap().root());
        Some(read(left)?.compare(&read(right)?))
    }

    #[test]
    fn spellings_of_one_name_agree_and_other_names_do_not() {
        for (left, right, expected) in [
            ("Łukasz Groß", "GROSS, LUKASZ", Agreement::Full),
            ("Nguyễn, Đức", "Duc Nguyen", Agreement::Full),
            ("Mary-Ann Lee", "Maryann Lee", Agreement::Full),
            ("John Smith, Jr.", "Smith Jr, John", Agreement::Full),
            ("Mary Ann Lee", "Mary Beth Lee", Agreement::FirstName),
            ("Chris Lee", "Christopher Lee", Agreement::Partial),
            ("J. Lee", "J Lee", Agreement::Partial),
            ("de la Cruz, Ana", "de la Rosa, Ana", Agreement::None),
            ("Van, Ana", "van Dyke, Ana", Agreement::None),
            ("Bill Lee", "William Lee", Agreement::None),
        ] {
            assert_eq!(compare(left, right), Some(expected), "{left} and {right}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn comparison_is_symmetric_and_blind_to_case(left in "[abéßø ,.'-]{0,12}", right in "[abeso ,-]{0,12}") {
            prop_assert_eq!(compare(&left, &right), compare(&right, &left));
            prop_assert_eq!(compare(&left, &right), compare(&left.to_uppercase(), &right));
            prop_assert_ne!(compare(&left, &left), Some(Agreement::None));
        }
    }
}
