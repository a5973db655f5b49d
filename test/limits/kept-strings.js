// Keeps one short string of each of many large bodies, and prints how many bytes each way of reading has left in use.
import { EACH, JsonDocument, Response, XmlElement } from 'entity-stream';

const BODIES = 24;
const SHORT = 'a-string-of-some-length';
const LONG = 'x'.repeat(60_000);
const MULTIPART = 'multipart/form-data; boundary=b';
const JSON_TEXT = `{"${SHORT}":"${SHORT}","b":"${LONG}"}`;
const XML = `<${SHORT} a="${SHORT}"><b>${SHORT}</b><c><![CDATA[${SHORT}]]></c>${LONG}</${SHORT}>`;
const PARTS = `--b\r\nContent-Disposition: form-data; name="${SHORT}"\r\nA: ${SHORT}\r\nB: ${LONG}\r\n\r\n${SHORT}\r\n--b--`;

const first = async (items) => (await items.next()).value;
const as = (type, pick) => async (message) => pick(await message.readEntity(type));
const READINGS = {
  events: [
    `event: ${SHORT}\nid: ${SHORT}\ndata: ${SHORT}\n\n: ${LONG}\n`,
    async (m) => Object.values(await first(m.events())),
  ],
  jsonLines: [`"${SHORT}"\n"${LONG}"`, (m) => first(m.jsonLines())],
  jsonValues: [JSON_TEXT, (m) => first(m.jsonValues(EACH))],
  json: [JSON_TEXT, async (m) => (await m.json())[SHORT]],
  JsonDocument: [JSON_TEXT, as(JsonDocument, (body) => [body.get(SHORT), body.raw(SHORT), body.keys([])])],
  readLine: [`${SHORT}\n${LONG}`, (m) => m.stream().readLine()],
  XML: [
    XML,
    as(XmlElement, (root) => [root.name, root.attributes.a, root.children[0].text, root.children[1].text]),
    'text/xml',
  ],
  URLSearchParams: [
    `${SHORT}=${SHORT}&b=${LONG}`,
    as(URLSearchParams, (form) => [...form][0]),
    'application/x-www-form-urlencoded',
  ],
  FormData: [PARTS, as(FormData, (form) => [...form][0]), MULTIPART],
  parts: [PARTS, (m) => first(m.parts()).then((part) => [part.name, part.headers.get('a')]), MULTIPART],
};

function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const kept = [];
const left = {};
for (const [name, [body, read, type]] of Object.entries(READINGS)) {
  const options = { headers: { 'content-type': type }, limits: { partHeadSize: 1 << 17 } };
  const keepOne = async () => kept.push(await read(Response.from(body, options)));
  await keepOne();
  const before = heapUsed();
  for (let i = 0; i < BODIES; i++) await keepOne();
  left[name] = Math.round((heapUsed() - before) / BODIES);
  if (!String(kept.at(-1)).includes(SHORT)) throw new Error(`${name} has kept nothing.`);
}
console.log(JSON.stringify(left));
