export { declaresOtherThanUtf8, decodeText, decodeXml, type OnMalformed } from './decoding.ts';
export { encodeText } from './encoding.ts';
export { isCharsetLabel, isUtf8Label } from './label.ts';
