// A server that assembles buffers and compresses them on the thread pool: /light and /heavy.
const http = require("http");
const zlib = require("zlib");

const recent = new Array(1000);
let served = 0;

http.createServer((request, response) => {
  const count = request.url === "/heavy" ? 150 : 4;
  const parts = Array.from({ length: count }, (_, i) => Buffer.alloc(600 + (i * 7919) % 16000, i));
  recent[served++ % recent.length] = parts[served % 4];
  zlib.gzip(Buffer.concat(parts), { level: 1 }, (_, packed) => response.end(packed));
}).listen(Number(process.argv[2]), "127.0.0.1");
