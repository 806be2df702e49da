# A Rack application: /light renders a page, /heavy exports a table, and both leave a session behind.
require "json"
require "zlib"

SESSIONS = Array.new(2000)

def rows(count)
  Array.new(count) { |i| { id: i, name: "item #{i} " * (1 + i % 9), notes: "n" * (i * 37 % 3000) } }
end

run lambda { |env|
  table = rows(env["PATH_INFO"] == "/heavy" ? 2500 : 40)
  sleep 0.002 # as if for a database
  SESSIONS[rand(SESSIONS.size)] = table.sample.to_json
  [200, { "content-type" => "text/plain" }, [Zlib.deflate(JSON.generate(table), 1)]]
}
