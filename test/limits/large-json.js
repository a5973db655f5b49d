// Reads 15 MB of tiny members with the default options, and prints what it finds at their end.
import { JsonDocument, Response } from 'entity-stream';

const BATCH = 10_000;

function* pieces(open, batches, batchAt, close) {
  yield open;
  for (let batch = 0; batch < batches; batch++) yield batchAt(batch * BATCH);
  yield close;
}

const names = (first) => Array.from({ length: BATCH }, (_, i) => `"${(first + i).toString(36)}":0,`).join('');
const SHAPES = {
  array: [pieces('[', 500, () => '{},'.repeat(BATCH), '{"last":true}]'), 500 * BATCH],
  object: [pieces('{', 155, names, '"the end":{"last":true}}'), 'the end'],
};

const [source, key] = SHAPES[process.argv[2]];
const document = await Response.from(source).readEntity(JsonDocument);
console.log(document.raw(key));
