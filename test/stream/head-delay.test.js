import assert from 'node:assert/strict';
import { test } from 'node:test';
import { EntityStream } from 'entity-stream';
import { arriving } from '../support/looking.js';

/** Each gives a stream that draws on a message of whose content nothing has come. */
const WRAPPERS = {
  'a tap': (message) => message.tap(() => {}).stream(),
  'a guard': (message) => message.guard(() => {}).stream(),
  'a decoder': (message) => {
    message.headers.set('Content-Encoding', 'gzip');
    return message.readEntity(EntityStream);
  },
  'a part': async (message, writer) => {
    message.headers.set('Content-Type', 'multipart/mixed; boundary=b');
    writer.write('--b\r\n\r\n');
    return (await message.parts().next()).value.stream();
  },
};

for (const [name, wrap] of Object.entries(WRAPPERS)) {
  test(`behind ${name}, a head waits for the first byte as long as its source asks`, async () => {
    const { message, writer } = arriving();
    writer.firstByteWait = 7;
    assert.equal((await wrap(message, writer)).channel.firstByteWait, 7);
    message.close();
  });
}
