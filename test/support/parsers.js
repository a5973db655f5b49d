// The parsers that work in steps, run to their end at once.
import { atOnce } from '../../dist/base/steps.js';
import { decodeText, xmlCharset } from '../../dist/formats/charsets/decoding.js';
import { parseForm as formSteps } from '../../dist/formats/form.js';
import { parseXml as xmlSteps } from '../../dist/formats/xml/parser.js';

export const parseXml = (...args) => atOnce(xmlSteps(...args));
export const parseForm = (...args) => atOnce(formSteps(...args));
export const decodeXml = (bytes, charset, onMalformed) => decodeText(bytes, xmlCharset(bytes, charset), onMalformed);
