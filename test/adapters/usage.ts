// Compiled by types.test.js, and never run.
import * as entities from 'entity-stream';
import * as undici from 'undici';

const { fromFetch, fromUndici, toFetch } = entities;
const url = 'http://127.0.0.1:9000';

fromFetch(new Request(url)) satisfies entities.Request;
fromFetch(await fetch(url)) satisfies entities.Response;
fromFetch(new undici.Request(url)) satisfies entities.Request;
fromFetch(await undici.fetch(url)) satisfies entities.Response;
toFetch(fromFetch(new Response()), { accept: new Headers().get('accept') }) satisfies Response;
// @ts-expect-error -- not a message of fetch
fromFetch(entities.Response.ok().build());

const get = { method: 'GET', path: '/' };
(await fromUndici(new undici.Pool(url), { ...get, signal: AbortSignal.timeout(1) })) satisfies entities.Response;
await fromUndici(new undici.Client(url), { method: 'POST', path: '/', body: 'a', headersTimeout: 1 });
await fromUndici(new undici.Agent().compose(undici.interceptors.retry()), { ...get, origin: url });
await fromUndici(undici.getGlobalDispatcher(), get);
// @ts-expect-error -- no path
await fromUndici(new undici.Pool(url), { method: 'GET' });
// @ts-expect-error -- no dispatcher
await fromUndici(url, get);
