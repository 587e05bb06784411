// Bundles Prebid.js with the documented adapter, and runs auctions on a local page in headless Chromium.
// Its argument is JSON: { adapter, chromium, port, url, auctions }. It prints what each auction showed.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';

const options = JSON.parse(process.argv[2]);

// The outside bidder bids the price that the page gives it, through a request to the page's own server.
const rest = `
  import pbjs from 'prebid.js';
  registerBidder({
    code: 'outside',
    isBidRequestValid: () => true,
    buildRequests: ([{ bidId, params }]) => ({ method: 'POST', url: '/echo', data: { bidId, ...params } }),
    interpretResponse: ({ body }) => [{
      requestId: body.bidId, cpm: body.cpm, currency: 'USD', netRevenue: true, ttl: 300,
      width: 300, height: 250, creativeId: 'theirs', ad: '<p id="ad">Outside</p>',
    }],
  });
  pbjs.processQueue();`;
const bundle = await build({
  stdin: { contents: readFileSync(options.adapter, 'utf8') + rest, resolveDir: 'node_modules/prebid.js/dist/src/modules' },
  bundle: true,
  write: false,
});

const site = createServer((request, response) => {
  if (request.url === '/echo') request.pipe(response);
  else if (request.url === '/prebid.js') response.setHeader('content-type', 'text/javascript; charset=utf-8').end(bundle.outputFiles[0].text);
  else response.setHeader('content-type', 'text/html').end('<script src="/prebid.js"></script><iframe name="slot"></iframe>');
}).listen(options.port, '127.0.0.1');

async function runAuction({ url, region, cpm, render }) {
  await new Promise((ready) => pbjs.que.push(ready));
  pbjs.setConfig({ ortb2: { device: { geo: { region } } } });
  const bids = [{ bidder: 'repbid', params: { url, publisher: 'news' } }, { bidder: 'outside', params: { cpm } }];
  const adUnits = [{ code: 'slot', mediaTypes: { banner: { sizes: [[300, 250]] } }, bids }];
  await pbjs.requestBids({ adUnits, timeout: 20000 });
  const [winner] = pbjs.getHighestCpmBids('slot');
  if (render) pbjs.renderAd(frames.slot.document, winner.adId);
  const bidders = pbjs.getBidResponsesForAdUnitCode('slot').bids.map((bid) => bid.bidder).sort();
  return { bidders, winner: winner.dealId ?? winner.bidder };
}

// Prebid.js puts the ad in a frame of its own, within the slot's.
async function adIn(page) {
  for (let tries = 0; tries < 100; tries++) {
    for (const frame of page.frames()) {
      const ad = frame.locator('#ad');
      if (await ad.isVisible().catch(() => false)) return ad.innerText();
    }
    await page.waitForTimeout(100);
  }
  throw new Error(`No ad is on show: ${await page.frame('slot').content()}`);
}

const quiet = ['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-background-networking', '--disable-component-update', '--disable-sync'];
const browser = await chromium.launch({ executablePath: options.chromium, args: quiet });
const results = [];
try {
  for (const auction of options.auctions) {
    const page = await browser.newPage();
    page.on('console', (message) => console.error(message.text()));
    page.on('pageerror', (error) => console.error(error));
    const notices = [];
    page.on('request', (request) => request.url().includes('/billing/') && notices.push(request.url()));
    await page.goto(`http://127.0.0.1:${options.port}/`);
    const result = await page.evaluate(runAuction, { url: options.url, ...auction });
    const shown = auction.render ? await adIn(page) : null;
    await page.waitForTimeout(1500); // Prebid.js sends a notice when the page is idle.
    results.push({ ...result, shown, notices: notices.length });
  }
} finally {
  await browser.close();
  site.close();
}
console.log(JSON.stringify(results));
