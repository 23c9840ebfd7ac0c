//! fhir-sdk has no R4 model, but these resources are the same in R4B.

use fhir_sdk::TryStreamExt;
use fhir_sdk::client::{Client, SearchParameters};
use fhir_sdk::r4b::resources::{Condition, Patient, ResourceType};
use fhir_sdk::r4b::types::Reference;
use fhir_sdk::version::FhirR4B;
use payerd_tests::{Server, http_client};

#[tokio::test]
async fn a_stranger_can_use_the_rest_interface() {
    let server = Server::serve(&[]);
    let base = server.url("/fhir/").parse().unwrap();
    let client = Client::<FhirR4B>::builder().base_url(base).client(http_client()).build().unwrap();

    let (id, version) = client.create(&Patient::builder().active(false).build().unwrap()).await.unwrap();
    assert_eq!(version.as_deref(), Some("1"));
    let mut patient: Patient = client.read(&id).await.unwrap().unwrap();
    patient.active = Some(true);
    assert_eq!(client.update(&patient, true).await.unwrap(), (false, "2".to_owned()));
    assert!(client.update(&patient, true).await.is_err());
    assert_eq!(client.read_version::<Patient>(&id, "1").await.unwrap().unwrap().active, Some(false));
    client.delete(ResourceType::Patient, &id).await.unwrap();
    assert!(client.read::<Patient>(&id).await.unwrap().is_none());
    let history = client.history::<Patient>(Some(&id)).await.unwrap();
    assert_eq!((history.total(), history.entries().count()), (Some(3), 2));

    let mut transaction = client.transaction();
    let placeholder = transaction.create(Patient::builder().build().unwrap());
    for _ in 0..5 {
        let subject = Reference::builder().reference(placeholder.clone()).build().unwrap();
        transaction.create(Condition::builder().subject(subject).build().unwrap());
    }
    let answer = transaction.send().await.unwrap();
    let location = answer.entry[0].as_ref().unwrap().response.as_ref().unwrap().location.clone().unwrap();
    let query = SearchParameters::empty().and_raw("patient", location.split('/').nth(1).unwrap()).and_raw("_count", 2);
    let first_page = client.search::<Condition>(query).await.unwrap();
    assert_eq!(first_page.matches().count(), 2);
    assert_eq!(first_page.all_matches().try_collect::<Vec<_>>().await.unwrap().len(), 5);
}
