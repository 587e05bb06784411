// A Prebid.js adapter for `repbid serve`. Copy it into Prebid's modules/ folder, and build with it.
// Its params are `url`, the server's /openrtb2/bid, and `publisher`, as the contracts name it.
import { ortbConverter } from '../libraries/ortbConverter/converter.js';
import { registerBidder } from '../src/adapters/bidderFactory.js';
import { deepSetValue } from '../src/utils.js';

const IMPRESSION = 1;
const PIXEL = 1;

const converter = ortbConverter({
  context: { netRevenue: true, ttl: 300 },
  bidResponse(build, bid, context) {
    const response = build(bid, context);
    // Prebid.js calls `burl` by itself only for bids that came through Prebid Server.
    if (bid.burl) response.eventtrackers = [{ event: IMPRESSION, method: PIXEL, url: bid.burl }];
    return response;
  },
});

export const spec = {
  code: 'repbid',
  supportedMediaTypes: ['banner'],
  isBidRequestValid: ({ params }) => Boolean(params?.url && params?.publisher),
  buildRequests(bidRequests, bidderRequest) {
    const { url, publisher } = bidRequests[0].params;
    const data = converter.toORTB({ bidRequests, bidderRequest });
    deepSetValue(data, 'site.publisher.id', publisher);
    return { method: 'POST', url, data, options: { withCredentials: false } };
  },
  interpretResponse: ({ body }, { data }) => (body ? converter.fromORTB({ request: data, response: body }).bids : []),
};

registerBidder(spec);
