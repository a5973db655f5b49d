export { declaresOtherThanUtf8, decodeText, type OnMalformed, xmlCharset } from './decoding.ts';
export { encodeText } from './encoding.ts';
export { isCharsetLabel, isUtf8Label } from './label.ts';
