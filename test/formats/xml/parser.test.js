import assert from 'node:assert/strict';
import { test } from 'node:test';
import { XmlElement } from '../../../dist/formats/xml/element.js';
import { parseXml } from '../../support/parsers.js';

const XML = 'http://www.w3.org/XML/1998/namespace';
const a = (init) => new XmlElement('a', init);
const b = (init) => new XmlElement('b', init);
const text = (text) => a({ text });
const value = (k) => a({ attributes: { k } });

const WELL_FORMED = {
  'an empty element has no children': ['<a></a >', a()],
  'digits stay text': ['<a k="007">00420</a>', a({ attributes: { k: '007' }, text: '00420' })],
  'white space is kept': ['<a> <b/>\n</a>', a({ children: [' ', b(), '\n'] })],
  'mixed content keeps its order': ['<a>1<b>2</b>3</a>', a({ children: ['1', b({ text: '2' }), '3'] })],
  'the five entities are replaced once': ['<a>&lt;&gt;&amp;lt;&quot;&apos;</a>', text('<>&lt;"\'')],
  'character references are replaced': ['<a>&#65;&#x0042;&#x1f40E;&#xFFFD;</a>', text('AB🐎\ufffd')],
  'CDATA is literal': ['<a><![CDATA[<&amp;]]]]></a>', text('<&amp;]]')],
  'empty CDATA is no child': ['<a><![CDATA[]]></a>', a()],
  'text is merged across other markup': ['<a>1<!-- - -->2<?p x?>3<![CDATA[4]]>]]<?p?>></a>', text('1234]]>')],
  'line ends become LF': ['<a>1\r\n2\r3\r\r\n<![CDATA[4\r\n5\r]]>\n</a>', text('1\n2\n3\n\n4\n5\n\n')],
  'NEL and LS are no line ends': ['<a>\x85\u2028</a>', text('\x85\u2028')],
  'a referenced CR stays': ['<a>&#13;\n</a>', text('\r\n')],
  'white space in a value becomes spaces': ['<a k=" 1\t2\n3\r\n4\r"/>', value(' 1 2 3 4 ')],
  'referenced white space in a value stays': ['<a k="&#9;&#10;&#13;"/>', value('\t\n\r')],
  'a value may hold the other quote and ]]>': ["<a\nk = '\"]]>' />", value('"]]>')],
  'names are those of the fifth edition': ['<Ⰰ𐀀·\u0300-.9/>', new XmlElement('Ⰰ𐀀·\u0300-.9')],
  'a declaration is passed': ['<?xml version = "1.0" encoding=\'utf-8\' standalone="no" ?><a/>', a()],
  'a later version is read as 1.0': ['<?xml version="1.1"?><a/>', a()],
  'an instruction may begin with xml': ['<?xml-stylesheet href="s"?><a/>', a()],
  'comments may surround the root': [' <!--1--><!DOCTYPE a><?p?>\n<a/><!----> <?p?>\n', a()],
  'a system id is skipped': ['<!DOCTYPE a SYSTEM "a[>.dtd" ><a/>', a()],
  'a public id is skipped': ['<!DOCTYPE a PUBLIC "-//A//EN" \'a.dtd\'><a/>', a()],
  'the default namespace is for elements only': [
    '<a xmlns="u" k="1"><b/><b xmlns=""/></a>',
    a({ namespace: 'u', attributes: { k: '1' }, children: [b({ namespace: 'u' }), b()] }),
  ],
  'a prefix may be declared after its use': [
    '<p:a p:k="1" k="2" xmlns:p="u"/>',
    a({ namespace: 'u', attributes: { '{u}k': '1', k: '2' } }),
  ],
  'a declaration ends with its element': [
    '<a xmlns:p="u"><p:b xmlns:p="v"/><p:b/></a>',
    a({ children: [b({ namespace: 'v' }), b({ namespace: 'u' })] }),
  ],
  'the prefix xml needs no declaration': ['<a xml:lang="sv"/>', a({ attributes: { [`{${XML}}lang`]: 'sv' } })],
  'the prefix xml may be declared': [`<a xmlns:xml="${XML}"/>`, a()],
  'names of Object.prototype are plain data': [
    '<__proto__:a xmlns:__proto__="u" __proto__="1" constructor="2"/>',
    a({ namespace: 'u', attributes: { ['__proto__']: '1', constructor: '2' } }),
  ],
};
for (const [rule, [source, expected]] of Object.entries(WELL_FORMED)) {
  test(rule, () => assert.deepEqual(parseXml(source), expected));
}

const MALFORMED = {
  'anything but one root': [/root element/, '', ' ', 'x<a/>', '\ufeff<a/>', '<a/><a/>', '<a/>x', '<a/><!DOCTYPE a>'],
  'a wrong or missing end tag': [/end tag of "a"/, '<a>', '<a></b>', '<a></ab>', '<a></A>', '<b><a></b></a>'],
  'an invalid name': [
    /expected a name/,
    '<1/>',
    '< a/>',
    '<:a/>',
    '<a:/>',
    '<×/>',
    '<·/>',
    '<\u{f0000}/>',
    '<a>< </a>',
  ],
  'a broken tag': [/expected/, '<a', '<a/ >', '<a:b:c/>', '<a k/>', '<a k=1/>', '<a k="1"j="2"/>', '<a></a k>'],
  'an open construct': [/never closed/, '<a k="', '<a><![CDATA[', '<a><!-- ', '<a><?p ', '<!DOCTYPE a SYSTEM "'],
  'a forbidden character': [/U\+\w{4} is no/, '<a>\0</a>', '<a k="\x1b"/>', '<!--\uffff--><a/>', '<a>\ud800</a>'],
  'a reference to one': [/is no character/, '<a>&#0;</a>', '<a>&#xD800;</a>', '<a>&#xFFFE;</a>', '<a>&#x110000;</a>'],
  'a bare ampersand': [/&amp;/, '<a>&</a>', '<a>&amp</a>', '<a>&#;</a>', '<a>&#X41;</a>', '<a k="?a&b=1"/>'],
  'an unknown entity': [/entity "&\w+;"/, '<a>&nbsp;</a>', '<a>&AMP;</a>', '<a k="&constructor;"/>'],
  '< in a value': [/&lt;/, '<a k="<"/>'],
  ']]> in text': [/]]&gt;/, '<a>]]]></a>'],
  '-- in a comment': [/"--"/, '<!-- -- --><a/>', '<a><!-- ---></a>'],
  'unknown markup': [/"<!"/, '<a><![cdata[]]></a>', '<a><!DOCTYPE a></a>'],
  'a repeated attribute': [
    /is repeated/,
    '<a k="" k=""/>',
    '<a xmlns="" xmlns=""/>',
    '<a xmlns:p="u" xmlns:q="u" p:k="" q:k=""/>',
  ],
  'an undeclared prefix': [/not declared/, '<p:a/>', '<a p:k=""/>', '<xmlns:a/>', '<a><b xmlns:p="u"/><p:b/></a>'],
  'a forbidden declaration': [
    /the prefix/,
    '<a xmlns:p=""/>',
    '<a xmlns:xml="u"/>',
    '<a xmlns:xmlns="u"/>',
    `<a xmlns="${XML}"/>`,
    '<a xmlns:p="http://www.w3.org/2000/xmlns/"/>',
  ],
  'a misplaced XML declaration': [/nothing before it/, ' <?xml version="1.0"?><a/>', '<?XML version="1.0"?><a/>'],
  'a broken XML declaration': [
    /version|encoding|standalone|"\?>"/,
    '<?xml?><a/>',
    '<?xml version="2.0"?><a/>',
    '<?xml version="1.0"encoding="utf-8"?><a/>',
    '<?xml version="1.0" encoding="8"?><a/>',
    '<?xml version="1.0" standalone="maybe"?><a/>',
  ],
  'a broken instruction': [/colon|white space/, '<?p:q?><a/>', '<?p!?><a/>'],
  'a broken DOCTYPE': [/expected|public id/, '<!DOCTYPE><a/>', '<!DOCTYPE a PUBLIC "p"><a/>', '<!DOCTYPE a PUBLIC "{"'],
  'an internal subset': [/internal subset/, '<!DOCTYPE a [<!ENTITY e "x">]><a/>', '<!DOCTYPE a SYSTEM "s"[]><a/>'],
};
for (const [kind, [message, ...sources]] of Object.entries(MALFORMED)) {
  test(`${kind} is malformed`, () => {
    for (const source of sources) {
      assert.throws(() => parseXml(source), { name: 'ProcessingError', code: 'ERR_ENTITY_MALFORMED', message }, source);
    }
  });
}

test('an error gives its line by any line end, and its column in code points', () => {
  assert.throws(() => parseXml('<a>\n\r\n\r🐎é&</a>'), { message: /line 4, column 3:/ });
});

test('an error quotes only a short piece of the input', () => {
  assert.throws(() => parseXml(`<${'a'.repeat(4000)}></${'b'.repeat(4000)}>`), { message: /^.{1,200}$/ });
});
