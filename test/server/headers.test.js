import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Response } from 'entity-stream';
import { fieldsOf, gateway, HOSTS, HTTP1_HOSTS } from '../support/gateway.js';

const HOP_BY_HOP = ['Keep-Alive', 'Proxy-Authenticate', 'Proxy-Authorization', 'Proxy-Connection', 'TE', 'Upgrade'];
const DISPOSITION = 'attachment; filename="caf\xe9 \xe2\x82\xac.txt"';

/** An upstream that answers with exactly these bytes. */
const saying = (text) => (req) => req.socket.write(text, 'latin1');

for (const host of HOSTS) {
  const { protocol } = host;
  describe(host.name, () => {
    test("an answer's hop-by-hop headers, and those that Connection names, stop", async (t) => {
      const lines = [...HOP_BY_HOP, 'Trailer', 'X-Named', 'X-Other'].map((name) => `${name}: inner\r\n`).join('');
      const upstream = saying(`HTTP/1.1 200 OK\r\n${lines}Connection: x-NAMED\r\nContent-Length: 2\r\n\r\nok`);
      const { headers, text } = await (await gateway(t, { ...host, upstream })).ask();
      const passed = Object.keys(headers).filter((name) => /inner|named/i.test(headers[name]));
      assert.deepEqual([passed, text], [['x-other'], 'ok']);
    });

    test('a 426 keeps its Upgrade where the protocol has one, and nothing else of its hop', async (t) => {
      const lines = 'Upgrade: websocket\r\nConnection: upgrade, x-named, close\r\nX-Named: 1\r\nContent-Length: 2';
      const { ask } = await gateway(t, { ...host, upstream: saying(`HTTP/1.1 426 No\r\n${lines}\r\n\r\nno`) });
      const kept = protocol === 'http2' ? [undefined, undefined] : ['websocket', 'Upgrade'];
      for (const method of ['GET', 'HEAD']) {
        const { headers } = await ask('/', { method, headers: kept[0] && { connection: 'keep-alive' } });
        assert.deepEqual([headers.upgrade, headers.connection], kept);
        assert.deepEqual([headers['x-named'], headers['content-length']], [undefined, '2']);
      }
    });

    test('repeated headers stay apart in both directions', async (t) => {
      const upstream = (req, res) =>
        res
          .writeHead(200, ['Set-Cookie', 'a=1', 'X-A', '1', 'Set-Cookie', 'b=2', 'X-A', '2'])
          .end(`${fieldsOf(req, 'x-b')}`);
      const answer = await (await gateway(t, { ...host, upstream })).ask('/', { headers: { 'x-b': ['3', '4'] } });
      assert.deepEqual(fieldsOf(answer, 'set-cookie'), ['a=1', 'b=2']);
      assert.deepEqual(fieldsOf(answer, 'x-a'), ['1', '2']);
      assert.equal(answer.text, '3,4');
    });

    test('a repeat of a header that should be single is passed on, and cookies stay apart', async (t) => {
      const fields = ['ETag', '"a"', 'ETag', '"b"', 'Set-Cookie', 'a=1', 'Set-Cookie', 'b=2'];
      const upstream = (req, res) => res.writeHead(200, fields).end('ok');
      const answer = await (await gateway(t, { ...host, upstream })).ask();
      assert.equal(fieldsOf(answer, 'etag').join(', '), '"a", "b"');
      assert.deepEqual([fieldsOf(answer, 'set-cookie'), answer.text], [['a=1', 'b=2'], 'ok']);
    });

    for (const [name, method, framing, body] of [
      ['after a length', 'GET', 'Content-Length: 2', 'ok'],
      ['with chunks', 'GET', 'Transfer-Encoding: chunked', '2\r\nok\r\n0\r\n\r\n'],
      ['in an answer to HEAD', 'HEAD', 'Content-Length: 2', ''],
      ['in a head that goes out alone, with a length', 'GET', 'Content-Length: 2', ''],
      ['in a head that goes out alone, with chunks', 'GET', 'Transfer-Encoding: chunked', ''],
    ]) {
      for (const preset of host.style === 'handler' ? [false, true] : [false]) {
        test(`header bytes outside ASCII pass ${name}${preset ? ', beside those of middleware' : ''}`, async (t) => {
          const upstream = (req) => {
            const echo = `Content-Disposition: ${req.headers['content-disposition']}`;
            req.socket.write(`HTTP/1.1 200 OK\r\n${framing}\r\n${echo}\r\nX-A: \xff\x80\r\n\r\n${body}`, 'latin1');
          };
          const { open, server } = await gateway(t, { ...host, upstream });
          if (preset) server.prependListener('request', (req, res) => res.setHeader('Content-Length', 9));
          const { upload, answer, leave } = open('/', { method, headers: { 'content-disposition': DISPOSITION } });
          upload.end();
          const { headers } = await answer;
          assert.deepEqual([headers['content-disposition'], headers['x-a']], [DISPOSITION, '\xff\x80']);
          leave();
        });
      }
    }

    test('a Connection header that the program sets goes out where the protocol has one', async (t) => {
      const respond = () => Response.ok('ok').header('Connection', 'close');
      const request = protocol === 'http2' ? {} : { headers: { connection: 'keep-alive' } };
      const { headers } = await (await gateway(t, { ...host, respond })).ask('/', request);
      assert.equal(headers.connection, protocol === 'http2' ? undefined : 'close');
    });

    test('the request knows its client and whether it is secure', async (t) => {
      const respond = (request) => [request.remoteAddress, request.downstream.peer.isSecure];
      const { text } = await (await gateway(t, { ...host, respond })).ask();
      assert.deepEqual(JSON.parse(text), ['127.0.0.1', protocol === 'https']);
    });
  });
}

test('HTTP/2 gives :authority as Host, one Cookie, and no pseudo-header', async (t) => {
  const { ask } = await gateway(t, { protocol: 'http2', respond: (request) => [...request.headers] });
  const { text } = await ask('/', { headers: { ':authority': 'shop.test', cookie: ['a=1', 'b=2'] } });
  assert.deepEqual(JSON.parse(text), [
    ['host', 'shop.test'],
    ['cookie', 'a=1; b=2'],
  ]);
});

test('a head that HTTP/2 cannot carry leaves nothing behind in the 500', async (t) => {
  const upstream = saying('HTTP/1.1 799 Odd\r\nContent-Encoding: gzip\r\nContent-Length: 0\r\n\r\n');
  const { status, headers } = await (await gateway(t, { protocol: 'http2', upstream })).ask();
  assert.ok(status === 500 || status === 502);
  assert.equal(headers['content-encoding'], undefined);
});

for (const host of HTTP1_HOSTS) {
  describe(host.name, () => {
    test("the program's own 426 names its Upgrade in Connection, and still closes when it is asked to", async (t) => {
      const { connect } = await gateway(t, { ...host, respond: () => Response.status(426).header('Upgrade', 'a/2') });
      for (const request of ['HTTP/1.1\r\nHost: a\r\nConnection: close', 'HTTP/1.0']) {
        const raw = connect();
        raw.write(`GET / ${request}\r\n\r\n`);
        await raw.closed;
        assert.match(raw.text, /\r\nUpgrade: a\/2\r\n/);
        assert.deepEqual(raw.text.match(/(?<=^Connection: .*)\w+/gm), ['Upgrade', 'close']);
      }
    });

    test("a request's hop-by-hop headers, and those that Connection names, stop", async (t) => {
      let seen;
      const { connect } = await gateway(t, { ...host, upstream: (req, res) => res.end(void (seen = req.headers)) });
      const lines = [...HOP_BY_HOP, 'X-Named', 'X-Other'].map((name) => `${name}: outer\r\n`).join('');
      const raw = connect();
      raw.write(`GET / HTTP/1.1\r\nHost: a\r\n${lines}Connection: X-named\r\nConnection: close\r\n\r\n`);
      await raw.closed;
      assert.deepEqual(Object.keys(seen), ['host', 'x-other']);
    });

    for (const preset of host.style === 'handler' ? [false, true] : [false]) {
      test(`the reason phrase passes${preset ? ' beside the headers of middleware' : ''}`, async (t) => {
        const upstream = saying('HTTP/1.1 299 Tr\xe8s bien\r\nContent-Length: 0\r\n\r\n');
        const { connect, server } = await gateway(t, { ...host, upstream });
        if (preset) server.prependListener('request', (req, res) => res.setHeader('X-A', '1'));
        const raw = connect();
        raw.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
        await raw.closed;
        assert.match(raw.text, /^HTTP\/1.1 299 Tr\xe8s bien\r\n/);
      });
    }

    for (const [target, url, named] of [
      ['http://other.invalid/a?b', '/a?b', 'other.invalid'],
      ['HTTPS://user:word@other.invalid:81', '/', 'other.invalid:81'],
      ['http://other.invalid?b', '/?b', 'other.invalid'],
      ['//other.invalid/a', '//other.invalid/a', 'given.invalid'],
    ]) {
      test(`the target ${target} is ${url} to the application and to the one upstream`, async (t) => {
        const seen = [];
        const { connect, origin } = await gateway(t, {
          ...host,
          upstream: (req, res) => res.end(void seen.push(req.url, req.headers.host)),
          respond: (request, client) => (seen.push(request.url, request.headers.get('host')), client.forward(request)),
        });
        const raw = connect();
        raw.write(`GET ${target} HTTP/1.1\r\nHost: given.invalid\r\nConnection: close\r\n\r\n`);
        await raw.closed;
        assert.deepEqual(seen, [url, named, url, `127.0.0.1:${origin.port}`]);
      });
    }
  });
}
