import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { constants, gunzipSync } from 'node:zlib';
import { EntityStream } from 'entity-stream';
import { compress } from '../../../dist/formats/codings/compressor.js';

for (const when of ['while', 'just after']) {
  test(`a cut ${when} bytes are encoded leaves their reader a turn to send them`, async () => {
    const { stream, writer } = EntityStream.create();
    writer.write('data: why\n\n');
    const output = compress(stream.channel, 'gzip');
    const made = new Promise((resolve) => output.claim(resolve));
    output.pull();
    if (when === 'while') writer.fail(new Error('reset'));
    await made;
    writer.fail(new Error('reset'));
    assert.equal(output.failed, false);
    await nextTurn();
    output.unclaim();
    const reader = EntityStream.over(output);
    assert.equal(String(gunzipSync(await reader.read(), { finishFlush: constants.Z_SYNC_FLUSH })), 'data: why\n\n');
    await assert.rejects(reader.read(), { code: 'ERR_ENTITY_TRUNCATED' });
  });
}
