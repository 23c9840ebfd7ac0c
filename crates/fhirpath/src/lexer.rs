//! Text to tokens: <https://hl7.org/fhirpath/N1/#lexical-elements>.

use crate::Error;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Token<'t> {
    /// A name or a keyword. It may start with `$`.
    Word(&'t str),
    /// A name in backticks.
    Quoted(String),
    Text(String),
    Number(&'t str),
    /// What follows `@`.
    Temporal(&'t str),
    Symbol(&'static str),
    End,
}

const SYMBOLS: [&str; 24] = [
    "<=", ">=", "!=", "!~", ".", ",", "(", ")", "[", "]", "{", "}", "+", "-", "*", "/", "&", "|", "<", ">", "=", "~",
    "%", "@",
];

/// Each token with its byte offset. The last is [`Token::End`].
pub(crate) fn tokens(text: &str) -> Result<Vec<(usize, Token<'_>)>, Error> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let at = text.len() - rest.len();
        let error = |cause: &str| syntax_error(text, at, cause);
        let run = |from: usize, accepts: fn(&u8) -> bool| from + rest.bytes().skip(from).take_while(accepts).count();
        let (length, token) = match first {
            '/' if rest.starts_with("//") => (rest.find('\n').unwrap_or(rest.len()), None),
            '/' if rest.starts_with("/*") => {
                (rest[2..].find("*/").ok_or_else(|| error("the comment is not closed"))? + 4, None)
            }
            '\'' | '`' => {
                let length = quoted_length(rest, first).ok_or_else(|| error("the quotation is not closed"))?;
                let content =
                    unescape(&rest[1..length - 1]).ok_or_else(|| error("\\u needs the hex code of a character"))?;
                (length, Some(if first == '`' { Token::Quoted(content) } else { Token::Text(content) }))
            }
            '0'..='9' => {
                let whole = run(0, u8::is_ascii_digit);
                let fraction = if rest[whole..].starts_with('.') { run(whole + 1, u8::is_ascii_digit) } else { 0 };
                let length = if fraction > whole + 1 { fraction } else { whole };
                (length, Some(Token::Number(&rest[..length])))
            }
            '@' => {
                let length = 1 + temporal_length(&rest.as_bytes()[1..]);
                (length, Some(Token::Temporal(&rest[1..length])))
            }
            'a'..='z' | 'A'..='Z' | '_' | '$' => {
                let length = run(1, |it| it.is_ascii_alphanumeric() || *it == b'_');
                (length, Some(Token::Word(&rest[..length])))
            }
            _ => {
                let symbol = SYMBOLS.iter().find(|it| rest.starts_with(**it));
                let symbol = symbol.ok_or_else(|| error(&format!("'{first}' has no meaning here")))?;
                (symbol.len(), Some(Token::Symbol(symbol)))
            }
        };
        tokens.extend(token.map(|it| (at, it)));
        rest = rest[length..].trim_start();
    }
    tokens.push((text.len(), Token::End));
    Ok(tokens)
}

pub(crate) fn syntax_error(text: &str, offset: usize, cause: &str) -> Error {
    Error::Syntax { position: text[..offset].chars().count() + 1, cause: cause.to_owned() }
}

/// Undoes backslash escapes. A backslash before any other character stays, as regular expressions need it to.
pub(crate) fn unescape(text: &str) -> Option<String> {
    let (mut units, mut characters) = (Vec::<u16>::new(), text.chars());
    while let Some(mut character) = characters.next() {
        if character == '\\' {
            character = match characters.next()? {
                'f' => '\x0c',
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'u' => {
                    let (digits, rest) = characters.as_str().split_at_checked(4)?;
                    units.push(u16::from_str_radix(digits, 16).ok()?);
                    characters = rest.chars();
                    continue;
                }
                plain @ ('\'' | '"' | '`' | '/' | '\\') => plain,
                other => {
                    units.push(b'\\'.into());
                    other
                }
            };
        }
        units.extend_from_slice(character.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16(&units).ok()
}

fn quoted_length(text: &str, quote: char) -> Option<usize> {
    let mut characters = text.char_indices().skip(1);
    while let Some((at, character)) = characters.next() {
        if character == quote {
            return Some(at + 1);
        } else if character == '\\' {
            characters.next();
        }
    }
    None
}

/// Takes as much as has the form of a date or time, so that `@2020-1` is a subtraction and `@2020.foo()` a call.
fn temporal_length(text: &[u8]) -> usize {
    let mut at = 0;
    let mut take = |form: &str| {
        let fits = |(form, byte): (u8, &u8)| if form == b'9' { byte.is_ascii_digit() } else { form == *byte };
        let found = text.len() >= at + form.len() && form.bytes().zip(&text[at..]).all(fits);
        at += if found { form.len() } else { 0 };
        found
    };
    let _ = take("9999") && take("-99") && take("-99");
    if take("T") && take("99") {
        if take(":99") && take(":99") && take(".9") {
            while take("9") {}
        }
        let _ = take("Z") || take("+99:99") || take("-99:99");
    }
    at
}
