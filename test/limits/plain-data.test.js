import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HeaderMap, MediaType, Request, Response, XmlElement } from 'entity-stream';
import { answer, application } from '../support/formats.js';

for (const name of ['__proto__', 'constructor', 'then']) {
  test(`${name} is plain data in headers, both ways`, async (t) => {
    assert.equal(new HeaderMap().get(name), undefined);
    assert.deepEqual([...new HeaderMap({ [name]: 'a' })], [[name, 'a']]);
    const app = await application(t, ({ headers }) =>
      Response.ok()
        .header(name, `${headers.get(name)}b`)
        .build(),
    );
    const { rawHeaders } = await app.get(['Host', 'localhost', name, 'a']);
    assert.equal(rawHeaders[rawHeaders.indexOf(name) + 1], 'ab');
  });

  test(`${name} is plain data in parameters and cookies`, () => {
    assert.equal(MediaType.parse('a/b').parameters.get(name), undefined);
    assert.deepEqual([...MediaType.parse(`a/b; ${name}=c`).parameters], [[name, 'c']]);
    assert.equal(Request.from(null, { headers: { cookie: `${name}=a` } }).cookies.get(name), 'a');
    assert.equal(Response.ok().cookie({ name, value: 'a' }).build().cookies.get(name).value, 'a');
  });

  test(`${name} is plain data in forms, JSON and XML`, async () => {
    const form = await answer(`${name}=a&${name}[b]=c`, 'application/x-www-form-urlencoded').readEntity(
      URLSearchParams,
    );
    assert.deepEqual(
      [...form],
      [
        [name, 'a'],
        [`${name}[b]`, 'c'],
      ],
    );
    assert.deepEqual(await answer(`{"${name}":{"a":1}}`).json(), { [name]: { a: 1 } });

    const read = (text) => answer(text, 'text/xml').readEntity(XmlElement);
    const root = await read(`<${name}:${name} xmlns:${name}="urn:a" ${name}="b"><c/></${name}:${name}>`);
    assert.deepEqual([root.name, root.namespace, Object.entries(root.attributes)], [name, 'urn:a', [[name, 'b']]]);
    assert.equal(root.element().attribute(name), undefined);
    assert.deepEqual(await read(String(root)), root);
    await assert.rejects(read(`<${name}:a/>`), { code: 'ERR_ENTITY_MALFORMED' });
  });
}
