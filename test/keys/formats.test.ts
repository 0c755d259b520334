import { createSecretKey, generateKeyPairSync, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { codeOf, createAuth, rejection } from '../support/app';
import { tempDir } from '../support/cleanup';
import { ecPair, headerOf, jwk, pem, rsaPair } from '../support/jwt';
import { selfSignedCertificate } from '../support/stores';

async function expectRoundTrip(signing, verifying, algorithm) {
  const jwt = await createAuth(signing).auth.createAccessToken('ada');
  expect(headerOf(jwt).alg).to.equal(algorithm);
  expect((await createAuth(verifying).auth.verify(jwt)).identity).to.equal('ada');
}

const encrypted = (key, type) => key.export({ format: 'pem', type, cipher: 'aes-256-cbc', passphrase: 'open sesame' });

describe('keys', () => {
  const [rsa, ec] = [rsaPair(), ecPair()];

  for (const bits of [256, 384, 512]) {
    it(`sign and verify with HS, RS, PS and ES at ${bits}`, async () => {
      const hmac = { secret: randomBytes(64), algorithm: `HS${bits}` };
      await expectRoundTrip(hmac, { ...hmac, secret: createSecretKey(hmac.secret) }, hmac.algorithm);
      for (const algorithm of [`RS${bits}`, `PS${bits}`]) {
        await expectRoundTrip({ ...rsa, algorithm }, { publicKey: rsa.publicKey, algorithm }, algorithm);
      }
      const { privateKey, publicKey } = ecPair(`P-${bits === 512 ? 521 : bits}`);
      await expectRoundTrip({ privateKey }, { publicKey }, `ES${bits}`);
    });
  }

  const forms = {
    'PKCS#1': [pem(rsa.privateKey, 'pkcs1'), pem(rsa.publicKey, 'pkcs1'), 'RS256'],
    'PKCS#8 and SPKI': [pem(rsa.privateKey), pem(rsa.publicKey), 'RS256'],
    SEC1: [
      `-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n${pem(ec.privateKey, 'sec1')}`,
      pem(ec.publicKey),
      'ES256',
    ],
    'encrypted PKCS#8': [encrypted(ec.privateKey, 'pkcs8'), pem(ec.publicKey), 'ES256'],
    'encrypted PKCS#1': [encrypted(rsa.privateKey, 'pkcs1'), pem(rsa.publicKey), 'RS256'],
    JWK: [...[rsa.privateKey, rsa.publicKey].map((key) => JSON.stringify(jwk(key, { alg: 'PS384' }))), 'PS384'],
  };
  const savings = {
    plain: (text) => text,
    CRLF: (text) => text.replaceAll('\n', '\r\n'),
    'a byte-order mark': (text) => `\ufeff${text}`,
    'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    'typed \\n': (text) => text.replaceAll('\n', '\\n'),
    indented: (text) => text.replace(/^/gm, '    '),
    'one line': (text) => text.replaceAll('\n', ' '),
    base64: (text) => Buffer.from(text).toString('base64'),
  };
  for (const [form, [privateText, publicText, algorithm]] of Object.entries(forms)) {
    it(`load ${form}, however it was saved, and never as a secret`, async () => {
      const privateKeyFile = join(tempDir(), 'key');
      for (const [saving, save] of Object.entries(savings)) {
        writeFileSync(privateKeyFile, save(privateText));
        await expectRoundTrip(
          { privateKeyFile, passphrase: 'open sesame' },
          { publicKey: save(publicText) },
          algorithm,
        );
        expect(() => createAuth({ secret: save(publicText) }), saving).to.throw('not an HMAC secret');
      }
    });
  }

  it('load a certificate, DER, a bare PEM body and a JWK object', async function () {
    const { key, cert } = selfSignedCertificate(this, tempDir());
    await expectRoundTrip({ privateKey: readFileSync(key) }, { publicKeyFile: cert }, 'RS256');
    const der = ec.publicKey.export({ format: 'der', type: 'spki' });
    for (const publicKey of [der, der.toString('base64'), jwk(ec.publicKey)]) {
      await expectRoundTrip({ privateKey: jwk(ec.privateKey) }, { publicKey }, 'ES256');
      expect(() => createAuth({ secret: publicKey })).to.throw('not an HMAC secret');
    }
  });

  const wrong = {
    'does not suit the algorithm ES256': { privateKey: rsa.privateKey, algorithm: 'ES256' },
    'does not suit the algorithm ES384': { privateKey: ec.privateKey, algorithm: 'ES384' },
    'does not suit the algorithm HS256': { publicKey: pem(rsa.publicKey), algorithm: 'HS256' },
    'not a pair': { privateKey: rsa.privateKey, publicKey: ec.publicKey },
    'does not match the private key': { privateKey: ec.privateKey, publicKey: ecPair().publicKey },
    '1024 bits': generateKeyPairSync('rsa', { modulusLength: 1024 }),
    'type ed448': generateKeyPairSync('ed448'),
    'does not suit the algorithm EdDSA': { privateKey: ec.privateKey, algorithm: 'EdDSA' },
    'curve secp256k1': ecPair('secp256k1'),
    'passphrase is missing': { privateKey: encrypted(ec.privateKey, 'pkcs8') },
    'passphrase is wrong': { privateKey: encrypted(ec.privateKey, 'pkcs8'), passphrase: 'no' },
    'holds a public key': { privateKey: pem(rsa.publicKey) },
    'must be a public key': { publicKey: pem(rsa.publicKey).slice(0, 200) },
    '"use" is not "sig"': { publicKey: jwk(rsa.publicKey, { use: 'enc' }) },
    '"publicKeyFile" cannot be read': { publicKeyFile: 'no-such-file.pem' },
    'must be a path': { privateKeyFile: pem(ec.privateKey) },
    'cannot be combined': { secret: randomBytes(32), publicKey: rsa.publicKey },
    '"keys[1].kid" must be unique': {
      keys: [
        { kid: 'a', ...rsa },
        { kid: 'a', ...ec },
      ],
    },
    '"keys[0]" must be given': { keys: [{ kid: 'a', secret: undefined }] },
  };
  for (const [message, options] of Object.entries(wrong)) {
    it(`fail at start-up: ${message}`, () => {
      expect(() => createAuth(options)).to.throw(message);
    });
  }

  it('cannot issue with a public key alone', async () => {
    expect((await rejection(createAuth({ publicKey: ec.publicKey }).auth.sessions.start('ada'))).message).to.include(
      'no signing key',
    );
  });

  describe('from loaders', () => {
    it('are per identity, and a withdrawn one refuses even a cached token', async () => {
      const keys = { ada: 'a'.repeat(32), bob: pem(ec.privateKey), eve: randomBytes(32) };
      const loaders = {
        EncodeKeyLoader: { keyFor: (who) => keys[who] },
        DecodeKeyLoader: { keyFor: async (_, claims) => keys[claims.sub] },
      };
      const { auth } = createAuth({ loaders, providers: [] });
      for (const who of Object.keys(keys)) {
        const jwt = await auth.createAccessToken(who);
        expect((await auth.verify(jwt)).identity).to.equal(who);
        for (keys[who] of ['b'.repeat(32), '', Buffer.alloc(0), null])
          expect(await codeOf(auth.verify(jwt))).to.equal('INVALID_TOKEN');
      }
    });

    it('are checked like configured ones', async () => {
      const jwt = await createAuth().auth.createAccessToken('ada');
      const using = (key) =>
        createAuth({ loaders: { EncodeKeyLoader: { keyFor: () => key }, DecodeKeyLoader: { keyFor: () => key } } })
          .auth;
      expect((await rejection(using('short').verify(jwt))).message).to.match(/DecodeKeyLoader.*32 bytes/);
      for (const key of ['short', '', undefined, pem(rsa.publicKey)]) {
        expect((await rejection(using(key).createAccessToken('ada'))).message).to.include('EncodeKeyLoader');
      }
    });
  });
});
