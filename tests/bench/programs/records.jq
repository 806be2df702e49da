# Makes records, sends them through JSON text, and groups them.
[range($scale * 7000) | {id: ., name: "item \(.)", tags: [. % 7, . % 13 | tostring]}]
| tojson | fromjson
| group_by(.tags)
| map({tags: .[0].tags, names: map(.name | split(" ")) | length})
| map(.names) | add
