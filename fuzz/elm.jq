# A small library for each definition in a Library resource: those that it reaches, and then itself.
def references: [.. | objects | select(.type == "ExpressionRef" or .type == "FunctionRef") | .name];
def reached($all): . as $names
  | ($names + ($all | map(select(.name | IN($names[]))) | references) | unique)
  | if . == $names then . else reached($all) end;

.content[] | select(.contentType == "application/elm+json") | .data | @base64d | fromjson | .library
| walk(if type == "object" then del(.annotation, .localId, .locator, .accessLevel) else . end)
| .statements.def as $all
| ($all[] | select(.type != "FunctionDef")) as $one
| ($one | references | reached($all)) as $names
| {library: (.statements.def = ($all | map(select(.name | IN($names[])))) + [$one])}
