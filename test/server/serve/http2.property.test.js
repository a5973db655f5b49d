import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { eventually } from '../../support/data.js';
import { DATA, END_STREAM, frame, GOAWAY, head, HEADERS, RST_STREAM, SETTINGS } from '../../support/frames.js';
import { speak, uint32, WINDOW_UPDATE } from '../../support/frames.js';
import { gateway } from '../../support/gateway.js';
import { check } from '../../support/property.js';

const STEPS = {
  data: (id) => frame(DATA, 0, id, 'x'.repeat(9000)),
  end: (id) => frame(DATA, END_STREAM, id, '.'),
  trailers: (id) => frame(HEADERS, END_STREAM | 4, id, '\0\x01a\x01b'),
  cancel: (id) => frame(RST_STREAM, 0, id, uint32(8)),
  reset: (id) => frame(RST_STREAM, 0, id, uint32(0)),
  window: (id) => frame(WINDOW_UPDATE, 0, id, uint32(1 << 20)) + frame(WINDOW_UPDATE, 0, 0, uint32(1 << 20)),
  shut: () => frame(SETTINGS, 0, 0, `\0\x04${uint32(0)}`),
  goaway: () => frame(GOAWAY, 0, 0, uint32(0) + uint32(0)),
};
const IDS = [1, 3, 5];
const steps = fc.array(fc.tuple(fc.constantFrom(...Object.keys(STEPS)), fc.constantFrom(...IDS), fc.boolean()), {
  maxLength: 14,
});
const paths = fc.array(fc.constantFrom('/read', '/echo', '/large', '/fail'), { minLength: 3, maxLength: 3 });

test('in any order of frames, only a body that was ended is whole, and every request is released', async (t) => {
  const whole = [];
  let running = 0;
  const routes = {
    '/read': (request) => request.text().then((text) => whole.push([Number(request.headers.get('id')), text.length])),
    '/echo': (request) => request.stream(),
    '/large': (request, client) => client.forward(request),
    '/fail': async function* (request) {
      yield await request.stream().read();
      throw new Error('midway');
    },
  };
  const { connect, server, pool } = await gateway(t, {
    style: 'serve',
    protocol: 'http2',
    upstream: (req, res) => res.end(Buffer.alloc(300_000)),
    respond: (request, client) => (running++, routes[request.url](request, client)),
    options: { onFinish: () => running--, keepAliveTimeout: 500, sendTimeout: 500, bodyTimeout: 500 },
  });
  const warnings = t.mock.method(process, 'emitWarning').mock;

  const property = fc.asyncProperty(paths, steps, async (paths, steps) => {
    const peer = speak(connect({ noDelay: true }));
    await eventually(() => peer.frames.length > 0);
    let bytes = IDS.map((id, i) => head(id, { ':method': 'POST', ':path': paths[i], id: String(id) }, 0)).join('');
    for (const [step, id, flushes] of [...steps, ['window', 1, true]]) {
      bytes += STEPS[step](id);
      if (!flushes) continue;
      await peer.write(bytes).then(() => new Promise(setImmediate));
      bytes = '';
    }
    peer.socket.end();
    await eventually(() => running === 0 && server.stats().active === 0 && pool.stats().inUse === 0);
    for (const [id, length] of whole.splice(0)) {
      const own = steps
        .filter(([step, of]) => of === id && /data|end|trailers|cancel|reset/.test(step))
        .map(([step]) => step);
      const last = own.findIndex((step) => step !== 'data');
      assert.equal(length, 9000 * last + { end: 1, trailers: 0 }[own[last]]);
    }
    assert.equal(warnings.callCount(), 0);
  });
  await check(property, 40);
});
