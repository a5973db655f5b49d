// An `import` of node:http reads all of its exports. From Node 22 on that loads undici for `WebSocket`, and with it
// node:http2, which a program that asks for neither should not pay for.
import type * as Http from 'node:http';

export const http: typeof Http = process.getBuiltinModule('node:http');
export const STATUS_CODES: typeof Http.STATUS_CODES = http.STATUS_CODES;
