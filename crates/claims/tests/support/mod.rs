use payerd_claims::{Claims, Options, ReadError, Reader};

pub fn read_with(files: &[&[u8]], options: Options) -> Result<Claims, ReadError> {
    let (folder, mut reader) = (tempfile::tempdir().unwrap(), Reader::new(options, &()));
    for (at, content) in files.iter().enumerate() {
        let path = folder.path().join(at.to_string());
        std::fs::write(&path, content).unwrap();
        reader.file(&path)?;
    }
    let claims = reader.finish()?;
    assert_eq!(claims.lines_in, claims.lines_used() + claims.rejections.len());
    Ok(claims)
}

pub fn read(content: impl AsRef<[u8]>) -> Claims {
    read_with(&[content.as_ref()], Options::default()).unwrap()
}

/// Member, claim, day and cents of each line.
pub fn used(claims: &Claims) -> Vec<String> {
    let lines = claims.each_member().flat_map(|member| member.lines.iter().map(move |it| (member.id, it)));
    lines
        .map(|(member, it)| {
            format!("{} {} {} {}", claims.members.get(member), claims.claims.get(it.claim), it.start, it.allowed)
        })
        .collect()
}

pub fn reasons(claims: &Claims) -> Vec<&'static str> {
    claims.rejections.iter().map(|it| it.reason.name()).collect()
}

/// Of the first line, each as the end of its system and its value.
pub fn codes(claims: &Claims) -> Vec<String> {
    let member = claims.each_member().next().unwrap();
    let all = member.codes(&member.lines[0]).iter().map(|it| claims.codes[it.index()].code.to_string());
    all.map(|it| it.rsplit('/').next().unwrap().to_owned()).collect()
}
