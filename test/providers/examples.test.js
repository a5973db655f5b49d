import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { addGift } from '../../build/examples/xml-order.js';
import { echo } from '../../build/examples/yaml.js';
import { ask, serve } from '../support/sockets.js';

const YAML = 'application/yaml';
const JSON_TYPE = 'application/json';
const XML = 'application/xml';

const post = (url, body, type, accept = '*/*') =>
  ask(url, { method: 'POST', body, headers: { 'content-type': type, accept } });

test('one provider adds YAML both ways, and JSON stays the default', async (t) => {
  const { url } = await serve(t, echo);
  assert.equal((await post(url, '\ufefftea: [thé]\r\n', YAML)).text, '{"received":{"tea":["thé"]}}');
  const { text, headers } = await post(url, '{"tea":"thé"}', JSON_TYPE, YAML);
  assert.deepEqual([text, headers['content-type'], headers.vary], ['received:\n  tea: thé\n', YAML, 'Accept']);
  for (const body of ['', 'tea: [', 'a: 1\na: 2']) assert.equal((await post(url, body, YAML)).status, 400);
});

test('an order goes from XML to its class and back', async (t) => {
  const { url } = await serve(t, addGift);
  const body = '<order id="007">\n <item quantity="2">Tea &amp; milk</item>\n</order>';
  assert.equal(
    (await post(url, body, XML)).text,
    '<order id="007"><item quantity="2">Tea &amp; milk</item><item quantity="1">Biscuit</item></order>',
  );
  assert.deepEqual(JSON.parse((await post(url, body, XML, JSON_TYPE)).text).items[0], {
    name: 'Tea & milk',
    quantity: 2,
  });
  for (const wrong of ['<invoice id="1"/>', '<order/>', '<order id="1"><item quantity=""/></order>']) {
    assert.equal((await post(url, wrong, XML)).status, 400);
  }
});

for (const name of ['yaml', 'xml-order']) {
  test(`${name} runs alone and answers the request that it prints`, async (t) => {
    const file = fileURLToPath(new URL(`../../build/examples/${name}.js`, import.meta.url));
    const child = spawn(process.execPath, [file], { stdio: ['ignore', 'pipe', 'inherit'] });
    t.after(() => child.kill());
    const [line] = await once(createInterface(child.stdout), 'line');
    const [, url, type, body] = /^curl (http:\/\/127\.0\.0\.1:\d+) -H 'Content-Type: (.+)' -d '(.+)'$/.exec(line);
    assert.equal((await post(url, body, type)).status, 200);
  });
}
