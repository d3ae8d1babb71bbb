import numpy as np
import pandas as pd
from sktime.utils.estimator_checks import check_estimator

import varxl
from varxl.sktime import VARXLForecaster


def test_sktimes_own_checks():
    results = check_estimator(VARXLForecaster, raise_exceptions=False, verbose=False)
    assert len(results) > 100
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_it_gives_the_models_direct_forecast(y, x):
    model = varxl.VARXL(2, lam=3)
    forecaster = VARXLForecaster(model).fit(y[:50], x[:50], fh=[1, 3])
    expected = model.forecast_interval(y[:50], x[:50], 3, level=0.8)
    pd.testing.assert_frame_equal(forecaster.predict(), expected.forecast.iloc[[0, 2]])
    upper = forecaster.predict_interval(coverage=[0.5, 0.8])["cpi", 0.8, "upper"]
    np.testing.assert_allclose(upper, expected.upper["cpi"].iloc[[0, 2]])
    forecaster.update(y[50:], x[50:], update_params=False)
    newer = model.fit(y[:50], x[:50]).forecast(y=y, x=x)
    pd.testing.assert_frame_equal(forecaster.predict()[:1], newer)


def test_it_takes_a_forecaster_with_gaps_and_future_x(y, x):
    y.iloc[[7, 49], 0] = np.nan
    model = varxl.Forecaster()
    forecaster = VARXLForecaster(model).fit(y[:50], x[:50], fh=[1, 3])
    expected = model.forecast_interval(y[:50], x[:53], 3, level=0.8)
    pd.testing.assert_frame_equal(forecaster.predict(X=x[50:53]), expected.forecast.iloc[[0, 2]])
    upper = forecaster.predict_interval(X=x[50:53], coverage=[0.5, 0.8])["cpi", 0.8, "upper"]
    np.testing.assert_allclose(upper, expected.upper["cpi"].iloc[[0, 2]])
    forecaster.update(y[50:], x[50:], update_params=False)
    pd.testing.assert_frame_equal(
        forecaster.predict()[:1], model.fit(y[:50], x[:50]).update(y, x).forecast()
    )
